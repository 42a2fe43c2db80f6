use super::*;
use crate::config::ModelSource;
use crate::{Kernels, Method, Norm, PreconditionerKind, Reference, Storage};

#[test]
fn an_empty_file_gives_the_defaults() {
    assert_eq!(Config::from_toml("# nothing\n").unwrap(), Config::default());
}

#[test]
fn every_key_reaches_its_setting() {
    let text =
        "\u{feff}[solver]\r\nrtol = 0\r\natol = 1e-10\r\nnorm = 1\r\nrelative_to = \"Initial-Residual\"
        min_iterations = 2\nmax_iterations = 1e4\nthreads = 3\nmethod = 'GAUSS-SEIDEL'\nkernels = 'faer'
        [matrix]\nstorage = 'Upper'\n[preconditioner]\nkind = 'IC0'
        [policy]\nkind = 'My.Own'\nswitch_tolerance = 1e-3\nabsolute = true\nomega = 0.25\nmodel = 'Paper'
        [policy.options]\nlevel = 7";
    let mut expected = Config::default()
        .with_tolerances(0.0, 1e-10)
        .with_norm(Norm::One, Reference::InitialResidual)
        .with_min_iterations(2)
        .with_max_iterations(10_000)
        .with_threads(3)
        .with_method(Method::GaussSeidel)
        .with_kernels(Kernels::Faer)
        .with_preconditioner(PreconditionerKind::Ic0)
        .with_policy("my.own");
    expected.storage = Storage::Upper;
    (expected.policy.switch_tolerance, expected.policy.omega) = (1e-3, 0.25);
    (expected.policy.absolute, expected.policy.model) = (true, ModelSource::Paper);
    expected.policy.options.insert("level".into(), 7.into());
    assert_eq!(Config::from_toml(text).unwrap(), expected);
    assert_eq!(Config::from_toml(&expected.to_toml()).unwrap(), expected);
    assert_eq!(Config::from_toml("solver.norm = 'Max'").unwrap().stopping.norm, Norm::Max);
}

#[test]
fn every_listed_key_checks_its_type() {
    for (table, keys) in TABLES {
        for key in keys {
            let error = Config::from_toml(&format!("[{table}]\n{key} = [1]")).unwrap_err();
            assert!(
                error.to_string().contains(&format!("line 2: `{key}` in [{table}] is [1], but must")),
                "{error}"
            );
        }
    }
}

#[test]
fn an_equation_overrides_key_by_key() {
    let text = "[equation.pressure.solver]\nrtol = 1e-12\n[equation.pressure.policy.options]\nb = 3
        [solver]\nrtol = 1e-6\natol = 1e-20\n[policy.options]\na = 1\nb = 2";
    let pressure = Config::from_toml_for(text, "pressure").unwrap();
    assert_eq!((pressure.stopping.rtol, pressure.stopping.atol), (1e-12, 1e-20));
    assert_eq!(pressure.policy.options, toml::toml! { a = 1 b = 3 });
    let common = Config::from_toml(text).unwrap();
    assert_eq!(common.stopping.rtol, 1e-6);
    assert_eq!(Config::from_toml_for(text, "heat").unwrap(), common);
}

#[test]
fn refusals_name_the_line_and_the_remedy() {
    for (text, line, remedy) in [
        ("[solver]\n\nrtoll = 1", 3, "did you mean `rtol`?"),
        ("[solver]\ntol = 1", 2, "did you mean `rtol`?"),
        ("[solver]\nRTOL = 1", 2, "did you mean `rtol`?"),
        ("[solver]\nmax_iter = 1", 2, "did you mean `max_iterations`?"),
        ("[solver]\nzzz = 1\naaa = 1", 2, "its keys are rtol, atol"),
        ("[policy]\nrtol = 1e-6", 2, "`rtol` in [solver]?"),
        ("[policy]\ntype = 'knn'", 2, "did you mean `kind`?"),
        ("[solver]\npreconditioner = 'amg'", 2, "`kind` in [preconditioner]?"),
        ("[solver]\nkind = 'knn'", 2, "`kind` in [policy] or [preconditioner]?"),
        ("rtol = 1e-6", 1, "`rtol` in [solver]?"),
        ("policy = 'knn'", 1, "[policy] with `kind = ...`"),
        ("\n[precond]\nkind = 'amg'", 2, "did you mean [preconditioner]?"),
        ("[equations.p.solver]", 1, "[equation.NAME.solver]"),
        ("[equation.p]\nrtol = 1", 2, "`rtol` in [equation.p.solver]?"),
        ("[equation.unused.solver]\nrtol = -1", 2, "must not be negative"),
        ("[solver]\nrtol = nan", 2, "must be finite"),
        ("[solver]\nrtol = '1e-8'", 2, "without quotes"),
        ("[solver]\nrtol = 1.d-8 # Fortran", 2, "TOML writes this as 1e-8"),
        ("[policy]\nabsolute = .true.", 2, "TOML writes this as true"),
        ("[solver]\nthreads = 1.5", 2, "whole number"),
        ("[solver]\nnorm = 3", 2, "\"2\", \"1\", \"max\""),
        ("[solver]\nmethod = 'gauss_seidel'", 2, "did you mean \"gauss-seidel\"?"),
        ("[policy]\nkind = 'adaptve'", 2, "did you mean \"adaptive\"?"),
        ("[policy]\nkind = knn", 2, "quoted"),
        ("[policy]\nswitch_tolerance = 0", 2, "must be positive"),
        ("[preconditioner]\nkind = 'user'", 2, "\"ic0\", \"amg\""),
        ("[solver]\nrtol = 1\nrtol = 2", 3, "duplicate"),
    ] {
        let error = Config::from_toml(text).expect_err(text);
        let message = error.to_string();
        assert_eq!(error.kind(), ErrorKind::Config);
        assert!(message.contains(&format!("line {line}:")) && message.contains(remedy), "{text}\n{message}");
    }
}

#[test]
fn files_are_named_decoded_and_anchor_the_model_path() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("p.toml");
    assert_eq!(Config::from_file(&path).unwrap_err().kind(), ErrorKind::PolicyFile);

    let text = "\u{feff}[policy]\r\nmodel = 'models/Mine.toml'\r\n";
    std::fs::write(&path, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    let expected = ModelSource::File(folder.path().join("models/Mine.toml"));
    assert_eq!(Config::from_file(&path).unwrap().policy.model, expected);

    std::fs::write(&path, b"# Latin-1: \xe9\n[solvr]").unwrap();
    assert!(Config::from_file(&path).unwrap_err().to_string().contains("p.toml, line 2: unknown table"));
}

#[test]
fn a_file_is_read_again_once_rewritten_or_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let (path, draft) = (folder.path().join("p.toml"), folder.path().join("draft"));
    for (digit, is_replaced) in [(1, false), (2, false), (3, true)] {
        std::fs::write(if is_replaced { &draft } else { &path }, format!("solver.atol = {digit}.0")).unwrap();
        if is_replaced {
            std::fs::rename(&draft, &path).unwrap();
        }
        assert_eq!(Config::from_file(&path).unwrap().stopping.atol, f64::from(digit));
    }
    std::fs::remove_file(&path).unwrap();
    assert_eq!(Config::from_file(&path).unwrap_err().kind(), ErrorKind::PolicyFile);
}

#[test]
fn a_file_read_again_follows_its_text_its_place_and_the_equation() {
    let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
    for folder in folders.iter().map(tempfile::TempDir::path) {
        for digit in [1, 2, 1] {
            let path = folder.join("p.toml");
            let text =
                format!("solver.atol = {digit}.0\npolicy.model = 'm'\nequation.heat.solver.atol = 7.0");
            std::fs::write(&path, text).unwrap();
            for _ in 0..2 {
                let config = Config::from_file(&path).unwrap();
                assert_eq!(config.stopping.atol, f64::from(digit));
                assert_eq!(config.policy.model, ModelSource::File(folder.join("m")));
            }
            assert_eq!(Config::from_file_for(&path, "heat").unwrap().stopping.atol, 7.0);
            assert_eq!(Config::from_file(&path).unwrap().stopping.atol, f64::from(digit));
        }
    }
}
