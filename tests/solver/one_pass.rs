//! Jacobi on a large mesh predicts r·r and goes through memory once. The plain kernels do neither.

use std::ops::ControlFlow;

use mpcg::{Iteration, Kernels, PreconditionerKind as Kind, SolveOptions};

use crate::support::*;

#[test]
fn one_pass_takes_the_iterations_of_three() {
    let jumps = |cell: &[usize], _| if (cell[0] / 10 + cell[1] / 10).is_multiple_of(2) { 1e6 } else { 1.0 };
    let rough = |cell: &[usize], axis| 1e3f64.powf(uniform(2 * (cell[0] + 100 * cell[1]) + axis));
    // With the heavy diagonal, a step gains more digits than a prediction can follow.
    let heavy = poisson(&[100, 100]).map(|i, j, value| if i == j { 1e5 * value } else { value });
    let problems = [diffusion(&[100, 100], true, jumps), diffusion(&[100, 100], true, rough), heavy];
    for (a, policy) in problems.iter().flat_map(|a| ["adaptive", "double"].map(|policy| (a, policy))) {
        let config = config(Kind::Jacobi).with_policy(policy);
        // Rounding alone moves one solve's count by a tenth, on either path, so several are summed.
        let sides =
            [1.0, 1.1, 1.3, 1.5, 1.7, 1.9].map(|scale| Vec::from_iter(a.rhs().iter().map(|b| scale * b)));
        let [one, three] = [Kernels::Auto, Kernels::Faer].map(|kernels| -> usize {
            sides.iter().map(|b| iterations(&a.solved(b, &config.clone().with_kernels(kernels)).0)).sum()
        });
        assert!(one <= three + three / 20, "{policy}: {one} for {three}");
    }
}

#[test]
fn a_monitor_sees_the_current_residual_and_changes_nothing() {
    let a = poisson(&[100, 101]);
    let (b, config, mut x, mut seen) = (a.rhs(), config(Kind::Jacobi), vec![0.0; a.n()], Vec::new());
    let mut record = |iteration: &Iteration| {
        seen.push(iteration.relative_residual);
        ControlFlow::Continue(())
    };
    solve_with(&a, &b, &mut x, &config, SolveOptions::default().zero_guess().monitor(&mut record));
    assert!(x == a.solved(&b, &config).1);
    let capped = a.solve(&b, &config.with_max_iterations(5)).1;
    assert!((a.relative_residual(&b, &capped) / seen[4] - 1.0).abs() < 1e-4);
}
