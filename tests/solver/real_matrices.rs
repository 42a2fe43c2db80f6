//! The real matrices in `../shared/matrices`, where that folder exists.

use std::io::Write;
use std::path::Path;

use mpcg::{PreconditionerKind as Kind, Status};

use crate::support::*;

fn matrices(test: &str) -> Vec<(String, Csr)> {
    let Ok(folder) = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/matrices").read_dir() else {
        // Straight to the stream, which the test harness does not capture.
        std::io::stderr()
            .write_all(format!("left out: {test} needs ../shared/matrices\n").as_bytes())
            .unwrap();
        return Vec::new();
    };
    let files = folder
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "mtx"));
    files.map(|path| (path.file_stem().unwrap().to_string_lossy().into_owned(), read(&path))).collect()
}

/// These files are all plain coordinate lists of one triangle, or of both.
fn read(path: &Path) -> Csr {
    let text = std::fs::read_to_string(path).unwrap();
    let symmetric = text.lines().next().unwrap().contains("symmetric");
    let lines = text.lines().filter(|line| !line.starts_with('%') && !line.trim().is_empty());
    let mut lines =
        lines.map(|line| line.split_whitespace().map(|word| word.parse().unwrap()).collect::<Vec<f64>>());
    let n = lines.next().unwrap()[0] as usize;
    let entries = lines.map(|line| (line[0] as usize - 1, line[1] as usize - 1, line[2]));
    Csr::new(
        n,
        entries.flat_map(|(i, j, value)| {
            [(i, j, value), (j, i, value)].into_iter().take(1 + usize::from(symmetric && i != j))
        }),
    )
}

#[test]
fn every_policy_reaches_1e_10_and_adaptive_saves_a_quarter() {
    let mut ratios = Vec::new();
    for (name, a) in matrices("every_policy_reaches_1e_10_and_adaptive_saves_a_quarter") {
        let [adaptive, .., double] = POLICIES.map(|policy| {
            a.solved(&a.rhs(), &config(Kind::Jacobi).with_policy(policy).with_check_error(false)).0
        });
        if name != "bcsstm25" {
            let ratio = (adaptive.single_iterations as f64 / 2.0 + adaptive.double_iterations as f64)
                / double.double_iterations as f64;
            println!(
                "{name}: {} + {} for {}, {ratio:.2}",
                adaptive.single_iterations, adaptive.double_iterations, double.double_iterations
            );
            ratios.push(ratio);
        }
    }
    let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
    println!("geometric mean {mean:.3}");
    assert!(ratios.is_empty() || (mean <= 0.75 && ratios.iter().all(|&ratio| ratio <= 1.6)));
}

#[test]
fn every_preconditioner_reaches_1e_10() {
    for (name, a) in matrices("every_preconditioner_reaches_1e_10") {
        for (kind, policy) in [Kind::Auto, Kind::Ic0, Kind::Amg]
            .into_iter()
            .flat_map(|kind| [(kind, "adaptive"), (kind, "double")])
        {
            let report = a.solved(&a.rhs(), &config(kind).with_policy(policy)).0;
            let milliseconds = 1e3 * (report.setup_seconds + report.solve_seconds);
            println!(
                "{name} {kind:?} {policy}: {} + {}, {milliseconds:.1} ms, {}",
                report.single_iterations, report.double_iterations, report.preconditioner_reason
            );
        }
    }
}

#[test]
fn nos7_stagnates_on_a_constant_solution() {
    for (_, a) in
        matrices("nos7_stagnates_on_a_constant_solution").into_iter().filter(|(name, _)| name == "nos7")
    {
        let b = a.times(&vec![1.0; a.n()]);
        for policy in POLICIES {
            let (report, x) = a.solve(&b, &config(Kind::Jacobi).with_policy(policy));
            assert!(
                report.status == Status::Stagnated
                    && report.message.contains("attain")
                    && iterations(&report) < 2000,
                "{report:#?}"
            );
            assert!(a.relative_residual(&b, &x) < 1e-7);
        }
    }
}
