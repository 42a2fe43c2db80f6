//! The thread count must not change a single bit.

use mpcg::PreconditionerKind as Kind;

use crate::support::*;

#[test]
fn any_thread_count_gives_the_same_bits() {
    let [_, ragged] = truss_on_rollers(&[21, 15, 14]);
    let problems =
        [poisson(&[42, 41, 40]), network(200_000, 400_000, 2.0, 1), truss(&[20, 14, 14]).0, ragged];
    let settings = [(Kind::Jacobi, "adaptive"), (Kind::Auto, "adaptive"), (Kind::Amg, "fixed")];
    for (a, (kind, policy)) in problems.iter().flat_map(|a| settings.map(|setting| (a, setting))) {
        let (b, config) = (a.rhs(), config(kind).with_policy(policy));
        let (serial, expected) = a.solved(&b, &config);
        for threads in [2, 3, 7] {
            let (report, x) = a.solve(&b, &config.clone().with_threads(threads));
            assert_eq!(
                (report.threads, report.residual, iterations(&report)),
                (threads, serial.residual, iterations(&serial))
            );
            assert!(x == expected);
        }
    }
}

/// The slices of this matrix share their values on one thread, and are too few for that on two.
#[test]
fn the_forecast_does_not_depend_on_the_thread_count() {
    let grid = diffusion(&[180, 170], true, |_, _| 1.0);
    let ties = (0..300).flat_map(|k| [(k, 30_000 - 2 * k), (30_000 - 2 * k, k)]).map(|(i, j)| (i, j, -1e-9));
    let a = Csr::new(grid.n(), grid.entries().chain(ties));
    let [one, two] = [1, 2].map(|threads| a.solved(&a.rhs(), &config(Kind::Auto).with_threads(threads)).0);
    assert_eq!((two.threads, two.preconditioner_reason), (2, one.preconditioner_reason));
}

#[test]
fn a_small_system_stays_on_one_thread() {
    let a = poisson(&[50, 50]);
    assert_eq!(a.solved(&a.rhs(), &config(Kind::Auto).with_threads(8)).0.threads, 1);
}
