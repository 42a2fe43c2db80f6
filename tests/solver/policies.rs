//! Precision policies, methods and kernels.

use mpcg::policy::{Context, Plan, Threshold};
use mpcg::{
    Config, ErrorKind, Kernels, Method, PrecisionPolicy, PreconditionerKind as Kind, Report, Result,
    SolveOptions, Solver, Status, SwitchReason,
};

use crate::support::*;

struct Planned<F>(F);

impl<F: FnMut(&mut dyn Context) -> Result<Plan> + Send> PrecisionPolicy for Planned<F> {
    fn plan(&mut self, context: &mut dyn Context) -> Result<Plan> {
        (self.0)(context)
    }
}

fn solved_by(
    a: &Csr,
    config: &Config,
    plan: impl FnMut(&mut dyn Context) -> Result<Plan> + Send + 'static,
) -> (Report, Vec<f64>) {
    let (b, mut x) = (a.rhs(), vec![0.0; a.n()]);
    let report = Solver::builder(a.view(), config)
        .policy(Planned(plan))
        .solve(&b, &mut x, SolveOptions::default())
        .unwrap();
    a.assert_solved(&b, &x, &report);
    (report, x)
}

#[test]
fn every_policy_works_with_every_preconditioner_on_both_kernels() {
    let (a, b) = (poisson(&[14, 13, 12]), poisson(&[14, 13, 12]).rhs());
    for (kind, policy) in
        PRECONDITIONERS.into_iter().chain([Kind::None]).flat_map(|kind| POLICIES.map(|policy| (kind, policy)))
    {
        let [ours, faer] = [Kernels::Auto, Kernels::Faer]
            .map(|kernels| a.solved(&b, &config(kind).with_policy(policy).with_kernels(kernels)).0);
        assert_eq!((ours.policy.as_str(), faer.kernels), (policy, "faer"));
        assert_eq!(ours.single_iterations == 0, policy == "double");
        assert_eq!(ours.double_iterations == 0, policy == "adaptive");
        assert_eq!(ours.trial_double_iterations > 0, policy == "oracle");
        assert!(
            kind == Kind::Auto || iterations(&ours).abs_diff(iterations(&faer)) <= 2 + iterations(&ours) / 5,
            "{ours:#?} {faer:#?}"
        );
    }
}

#[test]
fn none_is_the_textbook_iteration() {
    let (a, b) = (poisson(&[20, 20]), poisson(&[20, 20]).rhs());
    let dot = |x: &[f64], y: &[f64]| x.iter().zip(y).map(|(x, y)| x * y).sum::<f64>();
    let (mut x, mut r, mut p) = (vec![0.0; 400], b.clone(), b.clone());
    for _ in 0..10 {
        let (q, rr) = (a.times(&p), dot(&r, &r));
        let alpha = rr / dot(&p, &q);
        (0..400).for_each(|i| (x[i], r[i]) = (x[i] + alpha * p[i], r[i] - alpha * q[i]));
        let beta = dot(&r, &r) / rr;
        (0..400).for_each(|i| p[i] = r[i] + beta * p[i]);
    }
    let ours = a.solve(&b, &config(Kind::None).with_policy("double").with_max_iterations(10)).1;
    assert!(largest_difference(&ours, &x) < 1e-12);
}

#[test]
fn refreshing_keeps_the_pace_of_double_precision() {
    // A restart at each refresh would take about twice as many.
    let (a, b) = (poisson(&[150, 131]), poisson(&[150, 131]).rhs());
    let [adaptive, double] =
        ["adaptive", "double"].map(|policy| a.solved(&b, &config(Kind::Jacobi).with_policy(policy)).0);
    assert_eq!((adaptive.double_iterations, adaptive.switch_reason), (0, SwitchReason::None));
    assert!(
        adaptive.refreshes >= 5 && 5 * adaptive.single_iterations <= 6 * double.double_iterations,
        "{adaptive:#?} {double:#?}"
    );
}

#[test]
fn a_probe_is_continued_and_a_trial_leaves_no_trace() {
    let (a, config, plan) =
        (poisson(&[30, 30]), config(Kind::Jacobi), Plan::SwitchAt(Threshold::Relative(1e-4)));
    let (direct, expected) = solved_by(&a, &config, move |_| Ok(plan));
    let (report, x) = solved_by(&a, &config, move |context| {
        assert_eq!((context.rows(), context.nonzeros(), context.pseudo_diameter()?), (900, 4380, 58));
        context.probe(2)?;
        let trial = context.trial(plan)?;
        assert_eq!(
            (trial.single_iterations, trial.double_iterations),
            (direct.single_iterations, direct.double_iterations)
        );
        let probe = context.probe(5)?;
        assert!(probe.iterations == 5 && (0.3..1.0).contains(&probe.mean_decay));
        Ok(plan)
    });
    assert_eq!((x, report.single_iterations), (expected, direct.single_iterations));
    assert_eq!(report.trial_single_iterations, direct.single_iterations + 2);
}

#[test]
fn the_switch_is_relative_to_the_first_residual_so_warm_starts_gain() {
    let (a, b) = (poisson(&[30, 30]), poisson(&[30, 30]).rhs());
    let mut x = a.solve(&b, &config(Kind::Jacobi).with_tolerances(1e-6, 0.0)).1;
    let report =
        mpcg::solve(a.view(), &b, &mut x, &config(Kind::Jacobi).with_policy("fixed").with_check_error(false))
            .unwrap();
    a.assert_solved(&b, &x, &report);
    assert!(report.single_iterations > 10 * report.double_iterations);
}

#[test]
fn no_plan_makes_a_solvable_system_fail() {
    let contrast =
        diffusion(
            &[12, 12, 12],
            true,
            |cell, _| if cell.iter().all(|at| (3..9).contains(at)) { 1e9 } else { 1.0 },
        );
    let beyond_f32 = Csr::dense([[2e50, -1.0, 0.0], [-1.0, 2e-50, -1e-50], [0.0, -1e-50, 2e-50]]);
    let thresholds =
        [Threshold::Relative(0.0), Threshold::Absolute(1e-300), Threshold::Relative(f64::INFINITY)];
    for plan in thresholds.map(Plan::SwitchAt).into_iter().chain([Plan::Refresh, Plan::Double]) {
        for kind in PRECONDITIONERS {
            solved_by(&contrast, &config(kind).with_tolerances(1e-10, 0.0), move |context| {
                context.probe(3).map(|_| plan)
            });
            solved_by(&beyond_f32, &config(kind).with_check_error(false), move |_| Ok(plan));
        }
    }
}

#[test]
fn a_failing_policy_leaves_x_and_the_handle_intact() {
    let (a, config, mut calls) = (poisson(&[20, 20]), config(Kind::Jacobi), 0);
    let policy = Planned(move |context: &mut dyn Context| {
        context.probe(4)?;
        calls += 1;
        Ok(Plan::SwitchAt(Threshold::Relative(if calls == 1 { f64::NAN } else { 1e-4 })))
    });
    let (mut solver, mut x) =
        (Solver::builder(a.view(), &config).policy(policy).build().unwrap(), vec![0.5; 400]);
    assert_eq!(solver.solve(&a.rhs(), &mut x).unwrap_err().kind(), ErrorKind::Policy);
    assert_eq!(x, [0.5; 400]);
    let report = solver.solve(&a.rhs(), &mut x).unwrap();
    a.assert_solved(&a.rhs(), &x, &report);
}

#[test]
fn the_stationary_methods_run_through_the_same_two_stages() {
    let (a, b) = (network(500, 500, 1.0, 1), network(500, 500, 1.0, 1).rhs());
    for policy in POLICIES {
        let [jacobi, seidel] = [Method::Jacobi, Method::GaussSeidel]
            .map(|method| a.solved(&b, &config(Kind::Auto).with_policy(policy).with_method(method)).0);
        assert!(iterations(&seidel) < iterations(&jacobi));
    }
}

#[test]
fn the_pseudo_diameter_is_the_largest_over_the_components() {
    let edges = (1..10)
        .map(|leaf| (0, leaf, 1.0))
        .chain((11..40).map(|row| (row - 1, row, 1.0)))
        .chain([(9, 10, 0.0)]);
    assert_eq!(
        mpcg::inspect(graph(41, edges, |_| 1.0).view(), &Config::default()).unwrap().pseudo_diameter,
        29
    );
}

#[test]
fn a_dominant_diagonal_needs_one_refresh_for_nine_digits() {
    let a = network(5000, 10_000, 0.0, 1).map(|i, j, value| if i == j { 1.1 * value } else { value });
    let (report, x) = a.solve(&a.rhs(), &config(Kind::Jacobi).with_tolerances(1e-9, 0.0));
    assert!(a.relative_residual(&a.rhs(), &x) <= 1e-9);
    assert_eq!((report.refreshes, report.double_iterations), (1, 0));
}

#[test]
fn a_solve_that_corrects_its_penalty_rows_plans_once() {
    let near_one = 1.0 - 1e-10;
    let a = Csr::dense([[1e12, -9.0, 0.0], [-9.0, 1.0, -near_one], [0.0, -near_one, 1.0]]);
    let mut calls = 0;
    let plan = move |_: &mut dyn Context| {
        calls += 1;
        assert_eq!(calls, 1);
        Ok(Plan::Double)
    };
    let mut x = [0.0; 3];
    Solver::builder(a.view(), &config(Kind::Jacobi).with_tolerances(1e-5, 0.0))
        .policy(Planned(plan))
        .solve(&[0.0, 1.0, 0.0], &mut x, SolveOptions::default())
        .unwrap();
    assert!((x[1] * (2e-10 - 81e-12) - 1.0).abs() < 1e-3, "{x:?}");
}

#[test]
fn an_absolute_switch_is_in_the_callers_units_when_rows_are_divided_by_volumes() {
    let a = poisson(&[45, 40]).map(|i, _, value| value * 10f64.powf(6.0 * uniform(i)));
    let norm_of_b = a.rhs().iter().map(|entry| entry * entry).sum::<f64>().sqrt();
    let [absolute, relative] = [Threshold::Absolute(1e-3 * norm_of_b), Threshold::Relative(1e-3)]
        .map(|threshold| solved_by(&a, &config(Kind::Jacobi), move |_| Ok(Plan::SwitchAt(threshold))).0);
    assert!(relative.single_iterations > 0);
    assert_eq!(absolute.single_iterations, relative.single_iterations);
}

#[test]
fn a_stationary_method_that_diverges_does_not_blame_the_memory() {
    let a = Csr::dense([[1.0, 0.9, 0.9], [0.9, 1.0, 0.9], [0.9, 0.9, 1.0]]);
    let report = a.solve(&a.rhs(), &config(Kind::Auto).with_method(Method::Jacobi)).0;
    assert!(
        report.status == Status::Stagnated
            && report.message.contains("does not converge")
            && !report.message.contains("max_memory"),
        "{report:#?}"
    );
}
