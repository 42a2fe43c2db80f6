//! Loops over rows, spread over a team.
//!
//! Rows are taken in fixed blocks, and the blocks' sums are added in order, so that no result
//! depends on the number of threads.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use bytemuck::Pod;

use super::outputs::{Outputs, Pieces};
use super::team::{Team, lock};
use crate::host::Buffer;

/// Rows in a block. A few vectors of this length fit the first-level cache.
pub(crate) const BLOCK: usize = 1024;
/// Matrix entries below which a thread costs more than it gains.
const WORK_PER_THREAD: usize = 40_000;
/// The vector loops cost about as much as this many entries in each row.
const ROW_WORK: usize = 4;
/// The most numbers that one loop can reduce.
const LANES: usize = 16;

/// Lends `work` up to a block of zeros on the stack.
#[inline]
pub(crate) fn with_scratch<T: Pod, R>(len: usize, work: impl FnOnce(&mut [T]) -> R) -> R {
    work(&mut [T::zeroed(); BLOCK][..len])
}

fn add_lanes<const N: usize>(total: [f64; N], more: [f64; N]) -> [f64; N] {
    std::array::from_fn(|lane| total[lane] + more[lane])
}

/// Takes the result of each block in turn.
type Collector<'a, const N: usize> = &'a mut dyn FnMut([f64; N]);

/// Calls `work` for each block of `rows`, with its piece of their `outputs`.
#[inline]
fn in_blocks<O: Outputs>(rows: Range<usize>, outputs: O, mut work: impl FnMut(Range<usize>, O)) {
    let (shared, first) = (outputs.share(rows.len()), rows.start);
    for block in Partition::blocks(rows) {
        // SAFETY: the blocks are disjoint.
        work(block.clone(), unsafe { O::piece(shared, block.start - first..block.end - first) });
    }
}

/// Consecutive rows for each thread, balanced by matrix entries.
pub(crate) struct Partition {
    team: Arc<Team>,
    /// Part `k` has rows `bounds[k]..bounds[k + 1]`; the inner bounds are multiples of [`BLOCK`].
    bounds: Vec<usize>,
    is_small: bool,
    /// Room for [`LANES`] numbers for each block. Empty on one thread.
    block_results: Mutex<Buffer<f64>>,
}

impl Partition {
    /// Splits the rows of a matrix with these row offsets.
    pub fn new(team: &Arc<Team>, offsets: &[usize]) -> Arc<Self> {
        Self::balanced(team, offsets.len() - 1, |row| offsets[row] - offsets[0] + ROW_WORK * row)
    }

    /// Splits `len` items of equal cost.
    pub fn even(team: &Arc<Team>, len: usize) -> Arc<Self> {
        Self::balanced(team, len, |item| item)
    }

    /// Splits `rows` that share `entries` about evenly.
    pub fn uniform(team: &Arc<Team>, rows: usize, entries: usize) -> Arc<Self> {
        let each = entries / rows.max(1) + ROW_WORK;
        Self::balanced(team, rows, |row| each * row)
    }

    fn balanced(team: &Arc<Team>, rows: usize, work_before: impl Fn(usize) -> usize) -> Arc<Self> {
        let blocks = rows.div_ceil(BLOCK);
        let most = (work_before(rows) / WORK_PER_THREAD).min(blocks);
        let parts = if most > 1 { most.min(team.size()) } else { 1 };
        let mut bounds = Vec::with_capacity(parts + 1);
        bounds.push(0);
        for row in (1..blocks).map(|block| block * BLOCK).take_while(|_| parts > 1) {
            let middle = work_before(rows.min(row + BLOCK / 2));
            if bounds.len() < parts && middle >= work_before(rows) / parts * bounds.len() {
                bounds.push(row);
            }
        }
        bounds.push(rows);
        let block_results = Mutex::new(Buffer::zeroed(if bounds.len() > 2 { blocks * LANES } else { 0 }));
        Arc::new(Self { team: Arc::clone(team), bounds, is_small: most <= 1, block_results })
    }

    pub fn team(&self) -> &Arc<Team> {
        &self.team
    }

    pub fn rows(&self) -> usize {
        self.bounds[self.parts()]
    }

    /// Whether there is too little work for a second thread, however many the team has.
    #[inline]
    pub fn is_small(&self) -> bool {
        self.is_small
    }

    pub fn parts(&self) -> usize {
        self.bounds.len() - 1
    }

    /// The rows of each part, as [`hand_out`](Self::hand_out) gives them.
    pub fn rows_of_parts(&self) -> impl Iterator<Item = Range<usize>> {
        self.bounds.windows(2).map(|bounds| bounds[0]..bounds[1])
    }

    /// The blocks of `rows`, which start on a block boundary.
    pub fn blocks(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let end = rows.end;
        rows.step_by(BLOCK).map(move |start| start..end.min(start + BLOCK))
    }

    fn run(&self, work: &(dyn Fn(usize, Range<usize>) + Sync)) {
        let work = |part: usize| work(part, self.bounds[part]..self.bounds[part + 1]);
        if self.parts() == 1 { work(0) } else { self.team.run(self.parts(), &work) }
    }

    /// [`run`](Self::run), with each part's piece of `outputs`. The `dyn` keeps to one compiled copy of `work`.
    fn run_on<O: Outputs>(&self, outputs: O, work: &(dyn Fn(usize, Range<usize>, O) + Sync)) {
        let shared = outputs.share(self.rows());
        // SAFETY: the parts are disjoint.
        self.run(&|part, rows| work(part, rows.clone(), unsafe { O::piece(shared, rows) }));
    }

    /// Calls `work(part, rows, outputs)` once on each thread, and collects the results in row order.
    pub fn map_parts<O: Outputs, R: Send>(
        &self,
        outputs: O,
        work: impl Fn(usize, Range<usize>, O) -> R + Sync,
    ) -> Vec<R> {
        let results: Vec<_> = (0..self.parts()).map(|_| Mutex::new(None)).collect();
        self.run_on(outputs, &|part, rows, outputs| *lock(&results[part]) = Some(work(part, rows, outputs)));
        results.iter().filter_map(|result| lock(result).take()).collect()
    }

    /// Calls `work(task)` once for each task, on whichever thread is free.
    pub fn share_out(&self, tasks: usize, work: impl Fn(usize) + Sync) {
        let next = AtomicUsize::new(0);
        let claim = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&task| task < tasks);
        self.run(&|_, _| std::iter::from_fn(claim).for_each(&work));
    }

    /// [`share_out`](Self::share_out) for up to 64 tasks. Each thread starts with a stretch of its own, so
    /// that over a series of calls most data stays in one thread's cache.
    pub fn deal_out<I: Sync>(&self, tasks: &[I], work: impl Fn(&I) + Sync) {
        assert!(tasks.len() <= 64);
        let taken = AtomicU64::new(0);
        let claim = |&task: &usize| taken.fetch_or(1 << task, Ordering::Relaxed) & 1 << task == 0;
        self.run(&|part, _| {
            let [first, end] = [part, part + 1].map(|part| part * tasks.len() / self.parts());
            let others = (0..first).rev().chain((end..tasks.len()).rev());
            (first..end).chain(others).filter(claim).for_each(|task| work(&tasks[task]));
        });
    }

    /// Calls `work(rows, item)` on the thread of each part that gets one of the `items`, and collects the results.
    pub fn hand_out<I: Send, R: Send>(
        &self,
        items: impl Iterator<Item = I>,
        work: impl Fn(Range<usize>, I) -> R + Sync,
    ) -> Vec<R> {
        let items: Vec<_> = items.map(|item| Mutex::new(Some(item))).collect();
        assert!(items.len() <= self.parts());
        let item_of = |part: usize| lock(items.get(part)?).take();
        self.map_parts((), |part, rows, ()| Some(work(rows, item_of(part)?))).into_iter().flatten().collect()
    }

    /// Calls `work(rows, outputs)` once on each thread.
    pub fn for_each_part<O: Outputs>(&self, outputs: O, work: impl Fn(Range<usize>, O) + Sync) {
        self.run_on(outputs, &|_, rows, outputs| work(rows, outputs));
    }

    /// Calls `work(rows, outputs)` for each block.
    pub fn for_each<O: Outputs>(&self, outputs: O, work: impl Fn(Range<usize>, O) + Sync) {
        self.for_each_part(outputs, |rows, outputs| in_blocks(rows, outputs, &work));
    }

    /// Like [`for_each`](Self::for_each), and folds the blocks' results in order, starting from zeros.
    pub fn reduce<O: Outputs, const N: usize>(
        &self,
        outputs: O,
        work: impl Fn(Range<usize>, O) -> [f64; N] + Sync,
        combine: impl Fn([f64; N], [f64; N]) -> [f64; N],
    ) -> [f64; N] {
        self.reduce_in_parts(
            outputs,
            &|rows, outputs, add| in_blocks(rows, outputs, |rows, outputs| add(work(rows, outputs))),
            &combine,
        )
    }

    /// [`reduce`](Self::reduce) by addition.
    pub fn sum<O: Outputs, const N: usize>(
        &self,
        outputs: O,
        work: impl Fn(Range<usize>, O) -> [f64; N] + Sync,
    ) -> [f64; N] {
        self.reduce(outputs, work, add_lanes)
    }

    /// [`sum`](Self::sum) for work that needs all of a thread's rows at once. `work(rows, outputs, add)`
    /// must call `add` once for each of its blocks, in order.
    pub fn sum_in_parts<O: Outputs, const N: usize>(
        &self,
        outputs: O,
        work: impl Fn(Range<usize>, O, Collector<'_, N>) + Sync,
    ) -> [f64; N] {
        self.reduce_in_parts(outputs, &work, &add_lanes)
    }

    fn reduce_in_parts<O: Outputs, const N: usize>(
        &self,
        outputs: O,
        work: &(dyn Fn(Range<usize>, O, Collector<'_, N>) + Sync),
        combine: &dyn Fn([f64; N], [f64; N]) -> [f64; N],
    ) -> [f64; N] {
        const { assert!(N <= LANES) };
        if self.parts() == 1 {
            let mut total = [0.0; N];
            // SAFETY: the only piece.
            let outputs = unsafe { O::piece(outputs.share(self.rows()), 0..self.rows()) };
            work(0..self.rows(), outputs, &mut |terms| total = combine(total, terms));
            return total;
        }
        let mut results = lock(&self.block_results);
        let results = &mut results.as_chunks_mut::<N>().0[..self.rows().div_ceil(BLOCK)];
        let slots = Pieces::new(&mut *results);
        self.run_on(outputs, &|_, rows, outputs| {
            // SAFETY: the parts are disjoint, and start on whole blocks.
            let mut slots = unsafe { slots.take(rows.start / BLOCK..rows.end.div_ceil(BLOCK)) }.iter_mut();
            work(rows, outputs, &mut |terms| *slots.next().expect("one call for each block") = terms);
        });
        results.iter().copied().fold([0.0; N], combine)
    }

    /// Copies `from` into `to`, each thread its own rows.
    pub fn copy<T: Copy + Send + Sync>(&self, from: &[T], to: &mut [T]) {
        self.for_each_part(to, |rows, to| to.copy_from_slice(&from[rows]));
    }

    /// Appends `items` to `buffer`, each thread its own part.
    pub fn append<T: Pod + Send + Sync>(&self, items: &[T], buffer: &mut Buffer<T>) {
        assert!(self.rows() == items.len());
        // SAFETY: the parts cover all the items.
        unsafe { buffer.extend_by(items, |from, to| self.copy(from, to)) }
    }
}
