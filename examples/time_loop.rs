//! A rod that cools by implicit Euler steps of growing length, on one solver and a faer matrix.

use std::f64::consts::PI;

use mpcg::faer::sparse::{SparseRowMat, Triplet};
use mpcg::{Config, Reuse, Solver, Status};

const CELLS: usize = 200;
const ROWS: usize = CELLS - 1;

/// I + dt·L.
fn step_matrix(dt: f64) -> SparseRowMat<usize, f64> {
    let coupling = dt * (CELLS * CELLS) as f64;
    let diagonal = (0..ROWS).map(|i| Triplet::new(i, i, 1.0 + 2.0 * coupling));
    let sides =
        (1..ROWS).flat_map(|i| [Triplet::new(i, i - 1, -coupling), Triplet::new(i - 1, i, -coupling)]);
    let triplets: Vec<_> = diagonal.chain(sides).collect();
    SparseRowMat::try_new_from_triplets(ROWS, ROWS, &triplets).expect("the indices are in range")
}

/// The exact solution from u = 4x(1 − x).
fn series(x: f64, time: f64) -> f64 {
    let wave_numbers = (1..200).step_by(2).map(|m| f64::from(m) * PI);
    wave_numbers.map(|k| 32.0 / k.powi(3) * (-k * k * time).exp() * (k * x).sin()).sum()
}

fn main() -> mpcg::Result<()> {
    let positions: Vec<f64> = (1..CELLS).map(|i| i as f64 / CELLS as f64).collect();
    let mut u: Vec<f64> = positions.iter().map(|x| 4.0 * x * (1.0 - x)).collect();
    let (mut time, mut dt) = (0.0, 1e-5);

    let mut solver = Solver::new(&step_matrix(dt), &Config::default().with_tolerances(1e-10, 0.0))?;
    while time < 0.05 {
        let previous = u.clone();
        let report = solver.solve(&previous, &mut u)?;
        assert_eq!(report.status, Status::Converged, "{}", report.message);
        time += dt;
        dt *= 1.01;
        solver.update(step_matrix(dt).val(), None, Reuse::Auto)?;
    }

    let error = positions.iter().zip(&u).map(|(&x, u)| (u - series(x, time)).abs()).fold(0.0, f64::max);
    println!("largest error at t = {time:.4}: {error:.1e}");
    assert!(error < 1e-3);
    Ok(())
}
