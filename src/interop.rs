//! A solver as an operator of [`faer::matrix_free`].

use std::sync::{Mutex, MutexGuard, PoisonError};

use faer::dyn_stack::{MemStack, StackReq};
use faer::matrix_free::{BiLinOp, BiPrecond, LinOp, Precond};
use faer::{MatMut, MatRef, Par};

use crate::parallel::lock;
use crate::{Report, Result, SolveOptions, Solver, Status};

/// A⁻¹ as a faer [`LinOp`] and [`Precond`]: applying it solves each column from a zero guess.
///
/// It is linear only to within the solver's tolerance, so set that tighter than the outer
/// iteration's. faer's traits cannot return an error: a refused column is filled with NaN, and
/// [`take_failure`](Self::take_failure) says why.
#[derive(Debug)]
pub struct Inverse(Mutex<State>);

#[derive(Debug)]
struct State {
    solver: Solver,
    /// Contiguous copies, because faer's columns may have a stride.
    b: Vec<f64>,
    x: Vec<f64>,
    failure: Option<Result<Report>>,
}

impl Inverse {
    /// Wraps `solver`, whose configuration sets the tolerance and the threads.
    pub fn new(solver: Solver) -> Self {
        let rows = solver.rows();
        Self(Mutex::new(State { solver, b: vec![0.0; rows], x: vec![0.0; rows], failure: None }))
    }

    /// The first solve since the last call that was refused or stopped short.
    pub fn take_failure(&self) -> Option<Result<Report>> {
        self.state().failure.take()
    }

    /// Gives the solver back.
    pub fn into_solver(self) -> Solver {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).solver
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }
}

impl LinOp<f64> for Inverse {
    fn apply_scratch(&self, _: usize, _: Par) -> StackReq {
        StackReq::EMPTY
    }

    fn nrows(&self) -> usize {
        self.state().solver.rows()
    }

    fn ncols(&self) -> usize {
        self.nrows()
    }

    fn apply(&self, out: MatMut<'_, f64>, rhs: MatRef<'_, f64>, _: Par, _: &mut MemStack) {
        let State { solver, b, x, failure } = &mut *self.state();
        assert!(rhs.nrows() == solver.rows() && out.shape() == rhs.shape(), "the shapes do not match");
        for (mut solution, column) in out.col_iter_mut().zip(rhs.col_iter()) {
            faer::ColMut::from_slice_mut(b).copy_from(column);
            let outcome = solver.solve_with(b, x, SolveOptions::default().zero_guess());
            if outcome.is_err() {
                x.fill(f64::NAN);
            }
            if !matches!(outcome, Ok(Report { status: Status::Converged, .. })) {
                failure.get_or_insert(outcome);
            }
            solution.copy_from(faer::ColRef::from_slice(x));
        }
    }

    fn conj_apply(&self, out: MatMut<'_, f64>, rhs: MatRef<'_, f64>, par: Par, stack: &mut MemStack) {
        self.apply(out, rhs, par, stack);
    }
}

/// The matrix is real and symmetric.
impl BiLinOp<f64> for Inverse {
    fn transpose_apply_scratch(&self, _: usize, _: Par) -> StackReq {
        StackReq::EMPTY
    }

    fn transpose_apply(&self, out: MatMut<'_, f64>, rhs: MatRef<'_, f64>, par: Par, stack: &mut MemStack) {
        self.apply(out, rhs, par, stack);
    }

    fn adjoint_apply(&self, out: MatMut<'_, f64>, rhs: MatRef<'_, f64>, par: Par, stack: &mut MemStack) {
        self.apply(out, rhs, par, stack);
    }
}

impl Precond<f64> for Inverse {}

impl BiPrecond<f64> for Inverse {}

#[cfg(test)]
mod tests {
    use faer::Mat;
    use faer::dyn_stack::MemBuffer;
    use faer::matrix_free::conjugate_gradient::{CgParams, conjugate_gradient, conjugate_gradient_scratch};
    use faer::sparse::{SparseColMat, Triplet};

    use super::*;
    use crate::{Config, ErrorKind, PreconditionerKind};

    const ROWS: usize = 200;

    fn laplacian(shift: f64) -> SparseColMat<usize, f64> {
        let diagonal = (0..ROWS).map(|i| Triplet::new(i, i, 2.0 + shift));
        let sides = (1..ROWS).flat_map(|i| [Triplet::new(i, i - 1, -1.0), Triplet::new(i - 1, i, -1.0)]);
        SparseColMat::try_new_from_triplets(ROWS, ROWS, &diagonal.chain(sides).collect::<Vec<_>>()).unwrap()
    }

    fn inverse(config: Config) -> Inverse {
        Inverse::new(Solver::new(&laplacian(0.0), &config.with_tolerances(1e-11, 0.0)).unwrap())
    }

    fn waves(columns: usize) -> Mat<f64> {
        Mat::from_fn(ROWS, columns, |i, j| ((i * i + j) as f64).sin())
    }

    #[test]
    fn inverts_strided_columns_in_place() {
        let (inverse, b) = (inverse(Config::default()), waves(3));
        let mut transposed = b.transpose().to_owned();
        let mut memory = MemBuffer::new(inverse.apply_in_place_scratch(3, Par::Seq));
        inverse.apply_in_place(transposed.as_mut().transpose_mut(), Par::Seq, MemStack::new(&mut memory));
        assert!((&laplacian(0.0) * transposed.transpose() - &b).norm_l2() <= 1e-10 * b.norm_l2());
        assert!(inverse.take_failure().is_none());
    }

    #[test]
    fn preconditions_faers_cg_on_a_nearby_matrix() {
        let (inverse, a, b) = (inverse(Config::default()), laplacian(1e-5), waves(1));
        let mut x = Mat::zeros(ROWS, 1);
        let mut memory = MemBuffer::new(conjugate_gradient_scratch(&inverse, a.as_ref(), 1, Par::Seq));
        let params = CgParams { rel_tolerance: 1e-9, max_iters: 10, ..Default::default() };
        let stack = MemStack::new(&mut memory);
        conjugate_gradient(x.as_mut(), &inverse, a.as_ref(), b.as_ref(), params, |_| {}, Par::Seq, stack)
            .unwrap();
        assert!((&a * &x - &b).norm_l2() <= 1e-8 * b.norm_l2());
    }

    #[test]
    fn keeps_the_first_failure() {
        let capped = Config::default().with_preconditioner(PreconditionerKind::Jacobi).with_max_iterations(2);
        let (inverse, mut b, mut x) = (inverse(capped), waves(2), Mat::zeros(ROWS, 2));
        b[(5, 0)] = f64::INFINITY;
        inverse.apply(x.as_mut(), b.as_ref(), Par::Seq, MemStack::new(&mut []));
        assert!(x[(0, 0)].is_nan() && x[(0, 1)].is_finite());
        assert_eq!(inverse.take_failure().unwrap().unwrap_err().kind(), ErrorKind::NotFinite);
        inverse.apply(x.as_mut(), waves(2).as_ref(), Par::Seq, MemStack::new(&mut []));
        assert_eq!(inverse.take_failure().unwrap().unwrap().status, Status::IterationLimit);
        assert_eq!(inverse.into_solver().rows(), ROWS);
    }
}
