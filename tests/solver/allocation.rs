//! The heap, counted for each thread. These systems are too small for mappings of their own.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use mpcg::{Reuse, SolveOptions, Solver};

use crate::support::*;

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static LARGEST: Cell<usize> = const { Cell::new(0) };
    static LIVE_BYTES: Cell<isize> = const { Cell::new(0) };
}

fn count(layout: Layout) {
    CALLS.set(CALLS.get() + 1);
    LARGEST.set(LARGEST.get().max(layout.size()));
    LIVE_BYTES.set(LIVE_BYTES.get() + layout.size() as isize);
}

struct Counting;

// SAFETY: it only counts, and passes each call on.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    /// The default would touch every page, which a test of huge arrays cannot afford.
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout);
        // SAFETY: the caller's promise.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        LIVE_BYTES.set(LIVE_BYTES.get() - layout.size() as isize);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(start, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn iterations_and_refreshes_allocate_nothing() {
    let (a, b) = (poisson(&[60, 60]), poisson(&[60, 60]).rhs());
    for (kind, policy) in PRECONDITIONERS.into_iter().flat_map(|kind| [(kind, "adaptive"), (kind, "double")])
    {
        let (mut solver, mut x) = (
            Solver::new(a.view(), &config(kind).with_policy(policy).with_recycle(false)).unwrap(),
            vec![0.0; 3600],
        );
        let mut calls = |rtol: f64| {
            let before = CALLS.get();
            let report =
                solver.solve_with(&b, &mut x, SolveOptions::default().zero_guess().rtol(rtol)).unwrap();
            (CALLS.get() - before, iterations(&report))
        };
        // Until the choice of the preconditioner has settled.
        (0..40).for_each(|_| _ = calls(1e-11));
        let (short, long) = (calls(1e-1), calls(1e-11));
        assert!(
            long.0 <= short.0 && (kind == mpcg::PreconditionerKind::Auto || long.1 > 3 * short.1),
            "{kind:?} {policy}: {short:?} {long:?}"
        );
    }
}

#[test]
fn ten_thousand_solves_and_their_updates_do_not_grow_the_heap() {
    let (a, b) = (poisson(&[16, 16]), poisson(&[16, 16]).rhs());
    let (mut solver, mut x) =
        (Solver::new(a.view(), &config(mpcg::PreconditionerKind::Amg)).unwrap(), vec![0.0; 256]);
    let mut live_after = |solves: usize| {
        for step in 0..solves {
            if step % 10 == 0 {
                solver.update(&a.values, None, Reuse::Aggregates).unwrap();
            }
            solver.solve_with(&b, &mut x, SolveOptions::default().zero_guess()).unwrap();
        }
        LIVE_BYTES.get()
    };
    assert_eq!(live_after(500), live_after(10_000));
    assert!(a.relative_residual(&b, &x) <= 1.01e-10);
}

#[test]
fn one_solve_makes_no_room_for_stored_zeros() {
    let zeros = std::iter::repeat_n((1, 0.0), 50_000);
    let a = Csr::of_rows([zeros.chain([(0, 2.0), (1, -1.0)]).collect(), vec![(0, -1.0), (1, 2.0)]]);
    LARGEST.set(0);
    a.solved(&[0.0, 3.0], &config(mpcg::PreconditionerKind::Jacobi));
    assert!(LARGEST.get() < 50_000, "{} bytes", LARGEST.get());
}
