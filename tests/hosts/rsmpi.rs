//! The Rust API over the `mpi` crate. The test starts itself under `mpirun`.

use mpcg::{Config, ErrorKind, Matrix, MpiCommunicator, PreconditionerKind, Reuse, Solver, Status};
use mpi::traits::{Communicator, CommunicatorCollectives};

use crate::ranks::OPEN_MPI;

const SIDE: usize = 48;

#[test]
fn solves_on_three_ranks() {
    if std::env::var_os("OMPI_COMM_WORLD_SIZE").is_some() {
        return as_one_rank();
    }
    let output =
        OPEN_MPI.run(3, &std::env::current_exe().unwrap(), &["--exact", "rsmpi::solves_on_three_ranks"]);
    assert_eq!(output.stdout.matches("1 passed").count(), 3, "{}", output.stdout);
}

fn as_one_rank() {
    let universe = mpi::initialize().unwrap();
    let world = universe.world();
    let (n, rank) = (SIDE * SIDE, world.rank() as usize);
    let rows = n / world.size() as usize;

    let (mut row_ptr, mut col_idx, mut values) = (vec![0], Vec::new(), Vec::new());
    for row in rank * rows..(rank + 1) * rows {
        let adjacent = |&column: &usize| {
            (row / SIDE).abs_diff(column / SIDE) + (row % SIDE).abs_diff(column % SIDE) <= 1
        };
        for column in (0..n).filter(adjacent) {
            col_idx.push(column);
            values.push(if column == row { 4.0 } else { -1.0 });
        }
        row_ptr.push(col_idx.len());
    }
    let b = vec![1.0; rows];

    for kind in [PreconditionerKind::Jacobi, PreconditionerKind::Amg] {
        let config = Config::default().with_preconditioner(kind);
        let builder = Solver::builder(Matrix::csr(&row_ptr, &col_idx, &values), &config);
        let mut solver = builder.communicator(MpiCommunicator::new(&world)).build().unwrap();
        values.iter_mut().for_each(|value| *value *= 2.0);
        solver.update(&values, None, Reuse::Nothing).unwrap();

        let (mut x, mut whole) = (vec![0.0; rows], vec![0.0; n]);
        let faulty = vec![if rank == 1 { f64::NAN } else { 1.0 }; rows];
        assert_eq!(solver.solve(&faulty, &mut x).unwrap_err().kind(), ErrorKind::NotFinite);
        assert_eq!(solver.solve(&b, &mut x).unwrap().status, Status::Converged);
        world.all_gather_into(&x[..], &mut whole[..]);
        let product = |ends: &[usize]| (ends[0]..ends[1]).map(|k| values[k] * whole[col_idx[k]]).sum::<f64>();
        let squares: f64 = row_ptr.windows(2).map(|ends| (1.0 - product(ends)).powi(2)).sum();
        assert!((squares / n as f64).sqrt() <= 1e-8);
    }
}
