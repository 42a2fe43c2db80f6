//! `mpcg solve`, `inspect` and `generate`.

use crate::support::{Folder, in_checkout, shared_files};

const CONTRACT: [&str; 8] = [
    "status",
    "policy",
    "preconditioner",
    "single_iterations",
    "double_iterations",
    "refreshes",
    "switch_tolerance",
    "relative_residual",
];

fn with_problem() -> Folder {
    let folder = Folder::new();
    folder.succeed("generate diffusion2d --rows 2500 --out A.mtx --rhs b.mtx");
    folder
}

#[test]
fn every_example_policy_solves() {
    let folder = with_problem();
    for policy in ["adaptive", "knn", "fixed", "oracle", "double"] {
        folder.copy(&in_checkout(&format!("examples/policies/{policy}.toml")), "p.toml");
        let report = folder.succeed("solve A.mtx --rhs b.mtx --policy p.toml --out x.mtx --json").json();
        let residual = folder.relative_residual("A.mtx", Some("b.mtx"), "x.mtx");
        assert!(
            residual <= 1e-8 && (report["relative_residual"].as_f64().unwrap() / residual - 1.0).abs() < 1e-3
        );
        assert!(report["status"] == 0 && report["policy"] == policy, "{report}");
        assert_eq!(report["single_iterations"] == 0, policy == "double");
        assert_eq!(report["switch_tolerance"].is_null(), matches!(policy, "adaptive" | "double"));
        assert_eq!(report["notes"], serde_json::json!([]));
    }
}

#[test]
fn every_family_gives_a_solvable_system_with_x_between_1_and_2() {
    let folder = Folder::new();
    for family in
        "stars random banded star path diffusion2d diffusion3d stencil27 elasticity tetrahedra network"
            .split(' ')
    {
        folder.succeed(&format!("generate {family} --out A.mtx --rhs b.mtx"));
        folder.succeed("solve A.mtx --rhs b.mtx --out x.mtx");
        let x = folder.vector("x.mtx");
        assert!((900..1100).contains(&x.len()) && x.iter().all(|x| (0.999..2.001).contains(x)), "{family}");
        assert!(folder.relative_residual("A.mtx", Some("b.mtx"), "x.mtx") <= 1e-8, "{family}");
    }
    folder.refuse("generate stencil27 --mu 3 --out A.mtx", "does not apply");
}

#[test]
fn without_a_right_hand_side_it_solves_for_ones_and_says_so() {
    let folder = with_problem();
    let output = folder.succeed("solve A.mtx --out x.mtx");
    assert!(output.stdout.contains("b = A*1") && output.stderr.is_empty());
    assert!(
        ["avx512", "avx2", "sse2", "neon", "portable"].iter().any(|kernels| output.stdout.contains(kernels))
    );
    assert!(folder.vector("x.mtx").iter().all(|x| (x - 1.0).abs() < 1e-4));
}

#[test]
fn the_demonstration_compares_with_double_precision() {
    let folder = Folder::new();
    let report = folder.succeed("solve --demo --rows 8000 --json").json();
    assert!(report["n"] == 8000 && report["largest_error"].as_f64().unwrap() < 1e-4);
    assert!(report["baseline"]["status"] == 0 && report["baseline"]["single_iterations"] == 0);
    assert!(folder.succeed("solve --demo --rows 1000").stdout.contains("speed-up"));
}

#[test]
fn stopping_short_exits_1_and_keeps_the_best_iterate() {
    let folder = with_problem();
    folder.write("p.toml", "[preconditioner]\nkind = 'jacobi'\n[equation.brief.solver]\nmax_iterations = 20");
    folder.succeed("solve A.mtx --policy p.toml");
    let output = folder.run("solve A.mtx --policy p.toml --equation brief --out x.mtx --json");
    assert!(output.code == 1 && output.json()["status"] == 1 && !output.stderr.is_empty());
    assert!((1e-8..1.0).contains(&folder.relative_residual("A.mtx", None, "x.mtx")));
}

#[test]
fn the_report_has_the_error_estimate_and_an_imbalance() {
    let folder = with_problem();
    let report = folder.succeed("solve A.mtx --json").json();
    assert!(report["error_estimate"].as_f64().unwrap() <= 1e-5 && report["at_rounding_floor"] == false);
    assert!(
        report["check_iterations"].is_u64()
            && folder.succeed("solve A.mtx").stdout.contains("error estimate")
    );

    folder.write("free.mtx", "%%MatrixMarket matrix coordinate real symmetric\n2 2 3\n1 1 1\n2 2 1\n2 1 -1");
    folder.write("b.txt", "3\n1");
    assert_eq!(folder.run("solve free.mtx --rhs b.txt --json").json()["status"], 4);
    let output = folder.run("solve free.mtx --rhs b.txt --out x.mtx");
    assert!(output.code == 1 && output.stdout.contains("inconsistent"));
    assert!(folder.vector("x.mtx").iter().zip([0.5, -0.5]).all(|(x, exact)| (x - exact).abs() < 1e-7));
}

#[test]
fn a_refusal_exits_2_with_its_code_and_writes_nothing() {
    let folder = with_problem();
    folder.write("typo.toml", "[solver]\nrtoll = 1e-6");
    folder.write("no-model.toml", "[policy]\nkind = 'knn'\nmodel = 'absent.toml'");
    folder.write("short.mtx", "%%MatrixMarket matrix array real general\n1 1\n1");
    folder.write(
        "skew.mtx",
        "%%MatrixMarket matrix coordinate real general\n2 2 4\n1 1 4\n2 2 4\n1 2 1\n2 1 -2",
    );
    for (arguments, status, cause) in [
        ("absent.mtx", -17, "cannot open absent.mtx"),
        ("A.mtx --rhs short.mtx", -17, "short.mtx, line 2: expected a vector of 2500"),
        ("A.mtx --policy absent.toml", -10, "absent.toml"),
        ("A.mtx --policy typo.toml", -11, "typo.toml, line 2: unknown key `rtoll`"),
        ("A.mtx --policy no-model.toml", -12, "absent.toml"),
        ("A.mtx --plot absent/h.svg", -2, "no folder absent"),
        ("skew.mtx", -6, "row 1, column 2"),
    ] {
        let report = folder.refuse(&format!("solve {arguments} --out x.mtx --json"), cause).json();
        assert!(
            report["status"] == status && CONTRACT.iter().all(|key| report.get(key).is_some()),
            "{report}"
        );
        assert!(!folder.path("x.mtx").exists());
    }
}

#[test]
fn the_history_marks_refreshes_and_the_switch() {
    let folder = with_problem();
    for (policy, mark) in [("adaptive", "refresh"), ("fixed", "switch")] {
        folder.write("p.toml", format!("policy.kind = '{policy}'\npreconditioner.kind = 'jacobi'"));
        let report = folder.succeed("solve A.mtx --policy p.toml --history h.csv --plot h.svg --json").json();
        let history = folder.read("h.csv");
        let count = |word: &str| history.lines().filter(|line| line.contains(word)).count() as u64;
        assert!(
            report["single_iterations"] == count("single") && report["double_iterations"] == count("double")
        );
        if policy == "fixed" {
            let marked: Vec<_> = history.lines().filter(|line| line.ends_with(mark)).collect();
            assert!(marked.len() == 1 && marked[0].starts_with(&format!("{},single", count("single"))));
        } else {
            // A refresh after the last iteration has no later one to show it.
            assert!(count(mark) > 2 && report["refreshes"].as_u64().unwrap() - count(mark) <= 1);
        }
        let plot = folder.read("h.svg");
        assert!(plot.starts_with("<svg") && plot.contains(mark) && plot.contains("single precision"));
    }
}

#[test]
fn inspect_gives_the_features() {
    let summary = with_problem().succeed("inspect A.mtx --json").json();
    assert!(summary["n"] == 2500 && summary["nnz"] == 5 * 2500 - 4 * 50 && summary["pseudo_diameter"] == 98);
}

#[test]
fn real_matrices_are_solved() {
    let folder = Folder::new();
    folder.write("p.toml", "[solver]\nrtol = 1e-6");
    for path in shared_files("matrices") {
        folder.copy(&path, "A.mtx");
        folder.succeed("solve A.mtx --policy p.toml --out x.mtx");
        assert!(folder.relative_residual("A.mtx", None, "x.mtx") <= 1.01e-6, "{path:?}");
    }
}

#[test]
fn each_column_of_a_plain_table_gets_a_solve_and_a_report() {
    let folder = with_problem();
    let rows = folder.vector("b.mtx").into_iter().map(|b| format!("0,{b:e},{:e}\n", -2.0 * b));
    folder.write("B.csv", "none,load,reversed\n".to_owned() + &rows.collect::<String>());
    let report = folder.succeed("solve A.mtx --rhs B.csv --out X.mtx --history h.csv --json").json();
    assert!(report["columns"].as_array().unwrap().len() == 3 && folder.read("h.csv").contains(",2\n"));
    folder.succeed("solve A.mtx --rhs b.mtx --out x.mtx");
    let expected =
        [0.0, 1.0, -2.0].map(|factor| folder.vector("x.mtx").iter().map(|x| factor * x).collect::<Vec<_>>());
    let found = folder.vector("X.mtx");
    assert!(
        found.len() == 7500
            && found.iter().zip(expected.concat()).all(|(x, expected)| (x - expected).abs() < 1e-3)
    );

    folder.write("p.toml", "solver.max_iterations = 2\npreconditioner.kind = 'jacobi'");
    let output = folder.run("solve A.mtx --rhs B.csv --policy p.toml --json");
    assert!(output.code == 1 && output.stderr.contains("column 2: "));
    assert!(output.json()["status"] == 1 && output.json()["columns"][0]["status"] == 0);
    let report = folder.run("solve A.mtx --rhs B.csv --policy p.toml --guess X.mtx --json").json();
    assert!(report["columns"][2]["relative_residual"].as_f64().unwrap() < 1e-7);
    folder.refuse("solve A.mtx --rhs B.csv --guess x.mtx", "the guess has 1 columns");
}

#[test]
fn coordinates_and_nodes_are_read_as_users_write_them() {
    let folder = with_problem();
    folder.write("amg.toml", "[preconditioner]\nkind = 'amg'");
    let points = |separator: &str| {
        (0..1250).map(|node| format!("{}{separator}{}\r\n", node % 25, node / 25)).collect::<String>()
    };
    folder.write("plain.txt", points(" "));
    folder.write("titled.csv", format!("x;y\n\n{}", points(";")));
    folder.write(
        "nodes.csv",
        (0..2500).map(|row| format!("{},{}\n", row / 2 + 1, row % 2 + 1)).collect::<String>(),
    );
    let solve = |flags: &str| {
        folder.succeed(&format!("solve A.mtx --rhs b.mtx --policy amg.toml --json {flags}")).json()
    };
    let told = solve("--coordinates plain.txt --out x.mtx")["preconditioner_reason"].clone();
    assert!(folder.relative_residual("A.mtx", Some("b.mtx"), "x.mtx") <= 1e-8);
    assert_ne!(told, solve("")["preconditioner_reason"]);
    assert_eq!(told, solve("--coordinates titled.csv --nodes nodes.csv")["preconditioner_reason"]);

    folder.write("numbered.txt", "1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n");
    folder.refuse("solve A.mtx --coordinates numbered.txt", "without its number");
    folder.refuse("solve A.mtx --coordinates nodes.csv", "5000 coordinates");
    folder.refuse("solve A.mtx --nodes b.mtx", "expected 2 columns");
}
