//! The paper's claims, and `mpcg reproduce`.

use mpcg::policy::{Adaptive, Double, Knn, Oracle};
use mpcg::study::{Family, System};
use mpcg::{Config, PrecisionPolicy, PreconditionerKind, Report, SolveOptions, Solver, Status};

use crate::support::Folder;

/// Solves in the paper's setting, and checks the residual.
fn solve(system: &System, policy: impl PrecisionPolicy + 'static) -> Report {
    let config = Config::default().with_tolerances(0.0, 1e-10).with_preconditioner(PreconditionerKind::None);
    let config = config.with_check_error(false).with_recycle(false);
    let mut x = vec![0.0; system.b.len()];
    let builder = Solver::builder(system.view(), &config).policy(policy);
    let report = builder.solve(&system.b, &mut x, SolveOptions::default()).unwrap();
    assert_eq!(report.status, Status::Converged, "{}", report.message);

    let mut product = vec![0.0; x.len()];
    system.matrix.triplet_iter().for_each(|entry| product[entry.row] += entry.val * x[entry.col]);
    let residual = system.b.iter().zip(product).map(|(b, product)| (b - product).powi(2)).sum::<f64>().sqrt();
    // 1e-10 is only a few units of rounding in these b, so the order of the sums shows.
    let rounding = 4.0 * f64::EPSILON * system.b.iter().map(|b| b * b).sum::<f64>().sqrt();
    assert!(residual <= 1e-10 + rounding, "{residual:e}");
    report
}

#[test]
fn knn_and_adaptive_reach_their_savings_on_fresh_matrices() {
    // The built-in model was trained with seed 1.
    const SEED: u64 = 99;
    let mut savings = [0.0; 4];
    for family in Family::PAPER {
        let (mut costs, mut baseline) = ([0.0; 4], 0.0);
        for recipe in family.sample(1000, family.dominances(), 96, SEED) {
            let system = recipe.build().unwrap();
            let cost =
                |report: &Report| report.single_iterations as f64 / 3.0 + report.double_iterations as f64;
            let adaptive = solve(&system, Adaptive::default());
            baseline += cost(&solve(&system, Double::default()));
            costs[0] += cost(&solve(&system, Knn::paper()));
            costs[1] += cost(&solve(&system, Oracle::new(1.0 / 3.0, true)));
            costs[2] += cost(&adaptive);
            costs[3] += cost(&adaptive) + adaptive.refreshes as f64;
        }
        for (saving, cost) in savings.iter_mut().zip(costs) {
            *saving += 100.0 * (1.0 - cost / baseline) / 3.0;
        }
    }
    let [knn, oracle, adaptive, charged] = savings;
    println!(
        "% saved: knn {knn:.2}, oracle {oracle:.2}, adaptive {adaptive:.2}, with refreshes charged {charged:.2}"
    );
    assert!(knn >= 17.0 && oracle - knn <= 1.5 && adaptive >= 55.0);
}

#[test]
fn the_condition_estimate_is_good_enough_to_sort_by() {
    // A path's eigenvalues fill (2μ − 2, 2μ + 2), but for two end modes that fall short of 2μ − 2.
    let system = Family::Path.draw(1001, &[1.1], 1).build().unwrap();
    let lowest = 2.2 - 1.1 - 1.0 / 1.1;
    let estimate = solve(&system, Double::default()).condition_estimate.unwrap();
    assert!((estimate * lowest / 4.2 - 1.0).abs() < 0.05, "{estimate}");
}

#[test]
fn the_quick_reproduction_writes_every_table() {
    let folder = Folder::new();
    let output = folder.succeed("reproduce --quick --out results");
    assert_eq!(folder.read("results/tables.md"), output.stdout);
    assert!((1..=6).all(|number| output.stdout.contains(&format!("## Table {number}:"))));
    assert!(!output.stdout.contains("NaN") && !output.stderr.contains("skipped"), "{}", output.stderr);
    // Ten samples, each at two values of omega.
    assert_eq!(output.rows("saved: oracle").len(), 20);

    let bins = ["up to 10", "10 to 100", "100 to 1000", "over 1000"].map(|label| output.column(label, 2));
    assert_eq!([0, 1, 2].map(|table| bins.iter().map(|bin| bin[table]).sum::<f64>()), [320.0, 240.0, 300.0]);
    assert_eq!(output.rows("1e-4").len(), 6);
    assert!(output.rows("1e-4").concat().iter().all(|cell| *cell != "-"), "{}", output.stdout);
    assert!(output.column("adaptive", 0) > output.column("oracle, trials left out", 0));
    assert_eq!(folder.read("results/residuals.svg").matches("true residual").count(), 2);
}
