//! The solver handle.

use std::mem::MaybeUninit;
use std::sync::{Mutex, TryLockError};

use super::boundary::{enter_to_free, status_of};
use super::call::SolveCall;
use super::communicator::{Participants, mpcg_communicator};
use super::config::{self, mpcg_config};
use super::matrix::mpcg_matrix;
use super::options::mpcg_solve_options;
use super::pointers::{array, count, required};
use super::report::{mpcg_report, reporting};
use crate::error::refuse;
use crate::{Result, Reuse, Solver};

/// An update rebuilds the preconditioner.
pub const MPCG_REUSE_NOTHING: i32 = 0;
/// An update keeps multigrid's aggregates or the factor's pattern, and recomputes the numbers.
pub const MPCG_REUSE_AGGREGATES: i32 = 1;
/// An update keeps the preconditioner.
pub const MPCG_REUSE_PRECONDITIONER: i32 = 2;
/// An update leaves it to the next solves, which keep, recompute or rebuild the preconditioner by counted work.
pub const MPCG_REUSE_AUTO: i32 = 3;

/// A matrix with its set-up, for many right-hand sides and new values. One thread at a time may use it.
pub struct mpcg_solver {
    solver: Mutex<Solver>,
    rows: usize,
    entries: usize,
}

/// Lends the solver to `work`. A callback or a second thread that comes in meanwhile is refused.
pub(super) unsafe fn with_solver<T>(
    handle: *mut mpcg_solver,
    work: impl FnOnce(&mut Solver) -> Result<T>,
) -> Result<T> {
    // SAFETY: the header's contract; the reference is shared, and the lock guards the solver.
    let handle = required("solver", unsafe { handle.as_ref() })?;
    match handle.solver.try_lock() {
        Ok(mut solver) => work(&mut solver),
        Err(TryLockError::Poisoned(poisoned)) => work(&mut poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => refuse!(InvalidArgument, "the solver is in use by another call"),
    }
}

pub(super) fn check_length(what: &str, given: i64, expected: usize) -> Result<()> {
    if usize::try_from(given) != Ok(expected) {
        refuse!(InvalidArgument, "{what} must have {expected} entries, not {given}");
    }
    Ok(())
}

/// Creates a solver from a copy of the matrix, and reads the configuration, which may be NULL.
/// After an error `*solver` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solver_create(
    matrix: Option<&mpcg_matrix>,
    config: Option<&mpcg_config>,
    solver: Option<&mut MaybeUninit<*mut mpcg_solver>>,
) -> i32 {
    let target = solver.map(|target| target.write(std::ptr::null_mut()));
    // SAFETY: the header's contract.
    status_of(|| unsafe { create(Participants::ALONE, matrix, config, target) })
}

/// mpcg_solver_create for rows divided as in mpcg_solve_distributed. This call and every later one
/// on the solver is collective, except mpcg_solver_rows and mpcg_solver_entries.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solver_create_distributed(
    communicator: Option<&mpcg_communicator>,
    matrix: Option<&mpcg_matrix>,
    config: Option<&mpcg_config>,
    solver: Option<&mut MaybeUninit<*mut mpcg_solver>>,
) -> i32 {
    let target = solver.map(|target| target.write(std::ptr::null_mut()));
    // SAFETY: the header's contract.
    status_of(|| unsafe { create(Participants::open(communicator)?, matrix, config, target) })
}

unsafe fn create(
    ranks: Participants,
    matrix: Option<&mpcg_matrix>,
    config: Option<&mpcg_config>,
    target: Option<&mut *mut mpcg_solver>,
) -> Result<()> {
    // SAFETY: the header's contract.
    let (target, matrix, config) = ranks.agree_on(|| unsafe {
        Ok((required("solver", target)?, required("matrix", matrix)?.view()?, config::load(config)?))
    })?;
    let solver = ranks.join(Solver::builder(matrix, &config)).build()?;
    let (rows, entries) = (solver.rows(), solver.entries());
    *target = Box::into_raw(Box::new(mpcg_solver { solver: Mutex::new(solver), rows, entries }));
    Ok(())
}

/// Solves as mpcg_solve does. rows is the length of b and x, and at least the solver's. options and
/// report may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solver_solve(
    solver: *mut mpcg_solver,
    rows: i64,
    b: *const f64,
    x: *mut f64,
    options: Option<&mpcg_solve_options>,
    report: Option<&mut MaybeUninit<mpcg_report>>,
) -> i32 {
    let solve = |solver: &mut Solver| {
        let call = check_length("b and x", rows, solver.rows())
            // SAFETY: the header's contract.
            .and_then(|()| unsafe { SolveCall::new([solver.rows(); 2], b, x, options) });
        solver.agree(call)?.run(|b, x, options| solver.solve_with(b, x, options))
    };
    // SAFETY: the header's contract.
    reporting(report, || unsafe { with_solver(solver, solve) })
}

/// Replaces the values, given in their first order. After an error the old ones stay in force.
///
/// entries is the length of values and at least the solver's. If the matrix had a separate diagonal,
/// pass the new one with its length in rows, else 0 and NULL. reuse is one of MPCG_REUSE_*.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solver_update(
    solver: *mut mpcg_solver,
    entries: i64,
    values: *const f64,
    rows: i64,
    diagonal: *const f64,
    reuse: i32,
) -> i32 {
    let arguments = |solver: &Solver| {
        let reuse = match reuse {
            MPCG_REUSE_NOTHING => Reuse::Nothing,
            MPCG_REUSE_AGGREGATES => Reuse::Aggregates,
            MPCG_REUSE_PRECONDITIONER => Reuse::Preconditioner,
            MPCG_REUSE_AUTO => Reuse::Auto,
            _ => refuse!(InvalidArgument, "reuse is {reuse}, which is none of MPCG_REUSE_*"),
        };
        // Old codes pass a work array that is longer than the matrix.
        check_length("values", entries.min(solver.entries() as i64), solver.entries())?;
        // SAFETY: the header's contract.
        let values = unsafe { array("values", values, solver.entries())? };
        if diagonal.is_null() {
            return Ok((values, None, reuse));
        }
        check_length("diagonal", rows, solver.rows())?;
        // SAFETY: the header's contract.
        Ok((values, Some(unsafe { array("diagonal", diagonal, solver.rows())? }), reuse))
    };
    let update = |solver: &mut Solver| {
        let (values, diagonal, reuse) = solver.agree(arguments(solver))?;
        solver.update(values, diagonal, reuse)
    };
    // SAFETY: the header's contract.
    status_of(|| unsafe { with_solver(solver, update) })
}

/// Gives multigrid each row's node and component, for unknowns in any order and with any of them
/// eliminated. Both count from the matrix's index base, and the nodes are this process's own. The
/// displacements are the first components, and any rotations of beams and shells follow them. rows is
/// the length of each array and must be the solver's. The arrays are copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solver_set_nodes(
    solver: *mut mpcg_solver,
    rows: i64,
    nodes: *const i32,
    components: *const i32,
) -> i32 {
    let arguments = |solver: &Solver| {
        check_length("nodes and components", rows, solver.rows())?;
        // SAFETY: the header's contract.
        unsafe {
            Ok((array("nodes", nodes, solver.rows())?, array("components", components, solver.rows())?))
        }
    };
    let set = |solver: &mut Solver| {
        let (nodes, components) = solver.agree(arguments(solver))?;
        solver.set_nodes(nodes, components)
    };
    // SAFETY: the header's contract.
    status_of(|| unsafe { with_solver(solver, set) })
}

/// Gives multigrid the node coordinates of an elasticity problem, from which it takes the rigid-body
/// modes. The array has `dimensions` (2 or 3) consecutive numbers for each node, `length` in all, and is
/// copied. The nodes are those of an earlier mpcg_solver_set_nodes, up to the highest. Without that call
/// a node has `dimensions` consecutive rows, so length must be the solver's rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solver_set_coordinates(
    solver: *mut mpcg_solver,
    dimensions: i32,
    length: i64,
    coordinates: *const f64,
) -> i32 {
    let arguments = || {
        let length = count("the length of coordinates", length)?;
        // SAFETY: the header's contract.
        Ok((count("dimensions", dimensions.into())?, unsafe { array("coordinates", coordinates, length)? }))
    };
    let set = |solver: &mut Solver| {
        let (dimensions, coordinates) = solver.agree(arguments())?;
        solver.set_coordinates(dimensions, coordinates)
    };
    // SAFETY: the header's contract.
    status_of(|| unsafe { with_solver(solver, set) })
}

/// Gives multigrid vector_count vectors that the matrix nearly annihilates, one after another, each
/// of length rows. A node has block_size consecutive rows; 0 lets mpcg find out. The array is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solver_set_near_null_space(
    solver: *mut mpcg_solver,
    block_size: i32,
    vector_count: i32,
    rows: i64,
    vectors: *const f64,
) -> i32 {
    let arguments = |solver: &Solver| {
        check_length("each vector", rows, solver.rows())?;
        let vector_count = count("vector_count", vector_count.into())?;
        // SAFETY: the header's contract.
        let vectors = unsafe { array("vectors", vectors, solver.rows().saturating_mul(vector_count))? };
        Ok((count("block_size", block_size.into())?, vector_count, vectors))
    };
    let set = |solver: &mut Solver| {
        let (block_size, vector_count, vectors) = solver.agree(arguments(solver))?;
        solver.set_near_null_space(block_size, vector_count, vectors)
    };
    // SAFETY: the header's contract.
    status_of(|| unsafe { with_solver(solver, set) })
}

/// The number of rows in this process, or -1 for NULL.
#[unsafe(no_mangle)]
pub extern "C" fn mpcg_solver_rows(solver: Option<&mpcg_solver>) -> i64 {
    solver.map_or(-1, |solver| solver.rows as i64)
}

/// The number of values that mpcg_solver_update takes, or -1 for NULL.
#[unsafe(no_mangle)]
pub extern "C" fn mpcg_solver_entries(solver: Option<&mpcg_solver>) -> i64 {
    solver.map_or(-1, |solver| solver.entries as i64)
}

/// Frees a solver that no call is using. NULL is allowed. Leaves mpcg_last_error() as it is.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solver_destroy(solver: *mut mpcg_solver) {
    if !solver.is_null() {
        // A failure here has nobody to go to; the panic hook has logged it.
        let _ = enter_to_free(|| {
            // SAFETY: by the header's contract it came from `create` and is not used again.
            drop(unsafe { Box::from_raw(solver) });
            Ok(())
        });
    }
}
