//! The numerical factorisation: each front is assembled and eliminated, from the leaves up.

use std::marker::PhantomData;
use std::sync::Arc;

use super::pivots::{Breakdown, MOST_REPLACED, Verdicts};
use super::placement::Placement;
use super::{NONE, Symbolic};
use crate::host::{Buffer, fpu, interrupt};
use crate::kernel::frontal::{Child, Crew, Front, Line, Pivoting};
use crate::kernel::{Isa, Real, Scaled};
use crate::parallel::cut;

/// L, in `f32` or `f64`.
pub(crate) struct Factor<T> {
    pub(super) symbolic: Arc<Symbolic>,
    pub(super) placement: Placement,
    pub(super) isa: Isa,
    pub(super) panels: Buffer<Line>,
    /// The working space of the solves, and for how many vectors at once.
    pub(super) vectors: Buffer<Line>,
    pub(super) sums: Buffer<Line>,
    pub(super) reserved: usize,
    /// The updates that wait for their parents, for each part.
    stacks: Vec<Buffer<Line>>,
    workers: Vec<Worker>,
    pinned: Buffer<u32>,
    precision: PhantomData<T>,
}

/// What one thread keeps to itself.
struct Worker {
    /// Where each row of the matrix lies in the present front.
    offsets: Buffer<usize>,
    verdicts: Verdicts,
    /// The turn of the front that broke down.
    failed_turn: u32,
}

/// One part of the tree and its memory.
struct Part<'a> {
    number: usize,
    panels: &'a mut [Line],
    stack: &'a mut [Line],
    /// The stacks of the parts that are finished.
    finished: &'a [Buffer<Line>],
    worker: &'a mut Worker,
}

impl<T: Real> Factor<T> {
    pub fn new(symbolic: &Arc<Symbolic>, matrix: &Scaled<'_, f64>) -> Result<Self, Breakdown> {
        Self::with_isa(symbolic, matrix, Isa::active())
    }

    pub(super) fn with_isa(
        symbolic: &Arc<Symbolic>,
        matrix: &Scaled<'_, f64>,
        isa: Isa,
    ) -> Result<Self, Breakdown> {
        symbolic.rows();
        let placement = Placement::new::<T>(symbolic);
        let worker = |_| Worker {
            offsets: Buffer::zeroed(symbolic.unknowns),
            verdicts: Verdicts::default(),
            failed_turn: NONE,
        };
        let mut factor = Self {
            symbolic: Arc::clone(symbolic),
            isa,
            panels: Buffer::zeroed(placement.panels[symbolic.shapes.len()]),
            vectors: Buffer::default(),
            sums: Buffer::default(),
            reserved: 0,
            stacks: placement.stacks.iter().map(|&lines| Buffer::zeroed(lines)).collect(),
            workers: (0..symbolic.threads()).map(worker).collect(),
            pinned: Buffer::default(),
            placement,
            precision: PhantomData,
        };
        factor.reserve(1);
        factor.refactorise(matrix).map(|()| factor)
    }

    /// Factorises new values on the same pattern. After a breakdown there is nothing to solve with.
    pub fn refactorise(&mut self, matrix: &Scaled<'_, f64>) -> Result<(), Breakdown> {
        let (symbolic, placement) = (&*self.symbolic, &self.placement);
        assert!(matrix.rows.count() == symbolic.unknowns);
        for worker in &mut self.workers {
            worker.offsets.fill(0);
            (worker.verdicts, worker.failed_turn) = (Verdicts::default(), NONE);
        }
        let job = Job { symbolic, placement, matrix, isa: self.isa };
        let (lower_panels, top_panels) = self.panels.split_at_mut(placement.panels[symbolic.top().start]);
        let (top_stack, lower_stacks) = self.stacks.split_last_mut().expect("there is a top");
        fpu::flushing(|| {
            let lengths =
                symbolic.parts.iter().map(|part| placement.panels[part.end] - placement.panels[part.start]);
            let shares =
                lower_stacks.iter_mut().zip(&mut self.workers).zip(cut(lower_panels, lengths)).enumerate();
            symbolic.on_each_thread(shares, |(number, ((stack, worker), panels))| {
                job.factorise::<T>(Part { number, panels, stack, finished: &[], worker }, NONE);
            });
            // One thread alone would have stopped at the first breakdown, and it may lie in the top.
            let last_turn = self.workers.iter().map(|worker| worker.failed_turn).min().unwrap_or(NONE);
            let worker = &mut self.workers[0];
            let top = Part {
                number: symbolic.threads(),
                panels: top_panels,
                stack: top_stack,
                finished: lower_stacks,
                worker,
            };
            job.factorise::<T>(top, last_turn);
        });
        self.pinned.clear();
        self.workers.iter().for_each(|worker| self.pinned.extend_from_slice(&worker.verdicts.pinned));
        self.pinned.sort_unstable();
        let first = self.workers.iter().min_by_key(|worker| worker.failed_turn);
        match first.and_then(|worker| worker.verdicts.breakdown) {
            Some(breakdown) => Err(breakdown),
            None if self.replaced() > MOST_REPLACED => Err(Breakdown::Precision),
            None => Ok(()),
        }
    }

    /// The rows whose pivots were null, ascending. A solve gives 0 there. Only `f64` pins rows.
    pub fn pinned(&self) -> &[u32] {
        &self.pinned
    }

    /// How many pivots were lost in the noise of `f32`, and replaced.
    pub fn replaced(&self) -> usize {
        self.workers.iter().map(|worker| worker.verdicts.replaced).sum()
    }
}

/// What all threads read.
struct Job<'a> {
    symbolic: &'a Symbolic,
    placement: &'a Placement,
    matrix: &'a Scaled<'a, f64>,
    isa: Isa,
}

impl Job<'_> {
    /// Factorises the fronts of a part that come before `last_turn`.
    fn factorise<T: Real>(&self, part: Part<'_>, last_turn: u32) {
        let Self { symbolic, placement, matrix, isa } = *self;
        let Part { number, mut panels, stack, finished, worker } = part;
        let (fronts, front_rows) = (symbolic.parts[number].clone(), symbolic.rows());
        let crew =
            Crew { team: &symbolic.team, threads: if finished.is_empty() { 1 } else { symbolic.threads() } };
        for at in fronts.clone().take_while(|&at| symbolic.turns[at] < last_turn) {
            interrupt::poll();
            let (shape, pivots) = (symbolic.shapes[at], front_rows.pivots(at));
            let panel = panels.split_off_mut(..shape.panel_lines::<T>()).expect("the panels fill the part");
            let (before, rest) = stack.split_at_mut(placement.updates[at]);
            let (update, after) = rest.split_at_mut(shape.update_lines::<T>());
            let (before, after, start_of_after) = (&*before, &*after, before.len() + update.len());
            let children = symbolic.children.of(at).iter().map(|&child| {
                let child = child as usize;
                let (shape, start) = (symbolic.shapes[child], placement.updates[child]);
                let from_start = match start.checked_sub(start_of_after) {
                    _ if child < fronts.start => {
                        &finished[symbolic.parts.partition_point(|part| part.end <= child)][start..]
                    }
                    Some(start) => &after[start..],
                    None => &before[start..],
                };
                let update = &from_start[..shape.update_lines::<T>()];
                Child { shape, update, places: front_rows.places(child) }
            });

            let mut front = Front::<T>::new(isa, crew, shape, panel, update);
            front.set_columns(matrix, front_rows.pivots_from(at), front_rows.below(at), &mut worker.offsets);
            front.add_children(children);

            let earlier_breakdown = worker.verdicts.breakdown.take();
            let judge =
                &mut |column: usize, pivot, growth| worker.verdicts.judge::<T>(pivots[column], pivot, growth);
            front.eliminate(&mut Pivoting { sound: Verdicts::sound::<T>(), judge });
            if worker.verdicts.breakdown.is_some() {
                worker.failed_turn = symbolic.turns[at];
                return;
            }
            worker.verdicts.breakdown = earlier_breakdown;
        }
    }
}
