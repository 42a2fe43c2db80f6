//! All that follows from the pattern alone.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use super::fronts::{FrontRows, Vertices};
use super::graph::Graph;
use super::indices::{Groups, inverse};
use super::ordering::{self, Elimination};
use super::placement::Placement;
use super::supernodes::{Supernodes, load};
use super::{Cost, estimate, multiply_adds};
use crate::host::Buffer;
use crate::kernel::frontal::{Line, Shape, height};
use crate::kernel::{Real, Rows};
use crate::parallel::{Team, lock};

/// The multiply-adds that make another thread worth waking.
const LEAST_LOAD_PER_THREAD: f64 = 3e7;

/// The tree of fronts. They are numbered part by part: the subtrees of each thread, and last the top.
pub(crate) struct Symbolic {
    pub(super) team: Arc<Team>,
    pub(super) unknowns: usize,
    pub(super) shapes: Buffer<Shape>,
    pub(super) parents: Buffer<u32>,
    /// In an order that does not depend on the threads.
    pub(super) children: Groups,
    /// The fronts of each thread, and then those of the top.
    pub(super) parts: Vec<Range<usize>>,
    /// Each front's number in the postorder of the whole tree.
    pub(super) turns: Buffer<u32>,
    /// What `rows` is made from. That waits for the first factorisation, because it can outgrow the matrix.
    vertices: Mutex<Option<Vertices>>,
    rows: OnceLock<FrontRows>,
}

impl Symbolic {
    /// `known` is the result of [`estimate()`], if the caller has it.
    pub fn new(pattern: Rows<'_, f64>, team: &Arc<Team>, known: Option<Cost>) -> Self {
        let (graph, vertex_of) = Graph::of(pattern);
        let Elimination { order, steps } =
            ordering::best(&graph, team, || known.unwrap_or_else(|| estimate(pattern)).multiply_adds);
        let supernodes = Supernodes::new(&steps);
        let count = supernodes.shapes.len();

        let total: f64 = supernodes.shapes.iter().map(|&shape| load(shape)).sum();
        let threads = team.size().min((total / LEAST_LOAD_PER_THREAD) as usize).max(1);
        let dealt = supernodes.deal(threads);
        let by_part = Groups::new(threads + 1, dealt.iter().copied().zip(0..));
        let mut end = 0;
        let parts = (0..=threads).map(|part| {
            end += by_part.of(part).len();
            end - by_part.of(part).len()..end
        });
        let parts = parts.collect();

        let supernodes = supernodes.in_order(&by_part.items);
        let owners = steps.iter().zip(supernodes.owners.iter());
        let owners: Buffer<u32> =
            owners.flat_map(|(step, &owner)| std::iter::repeat_n(owner, step.vertices as usize)).collect();
        let by_front = Groups::new(count, owners.iter().copied().zip(order.iter().copied()));
        Self {
            team: Arc::clone(team),
            unknowns: pattern.count(),
            children: supernodes.children(inverse(&by_part.items).iter().copied()),
            shapes: supernodes.shapes,
            parents: supernodes.parents,
            parts,
            turns: by_part.items,
            vertices: Mutex::new(Some(Vertices { graph, vertex_of, by_front })),
            rows: OnceLock::new(),
        }
    }

    pub fn cost(&self) -> Cost {
        self.shapes.iter().fold(Cost::default(), |cost, &shape| Cost {
            multiply_adds: cost.multiply_adds
                + multiply_adds(shape.pivots as f64, (shape.rows - shape.pivots) as f64),
            entries: cost.entries + (shape.panel_lines::<f32>() * height::<f32>()) as f64,
        })
    }

    /// The memory that a factor in `T` takes, with all its working space for one right-hand side.
    pub fn bytes<T: Real>(&self) -> usize {
        let below: usize = self.shapes.iter().map(|shape| shape.rows - shape.pivots).sum();
        let indices = (2 * below + (2 * self.threads() + 1) * self.unknowns) * size_of::<u32>();
        let tables = self.shapes.len() * 5 * size_of::<usize>();
        Placement::new::<T>(self).lines().saturating_mul(size_of::<Line>()).saturating_add(indices + tables)
    }

    pub(super) fn threads(&self) -> usize {
        self.parts.len() - 1
    }

    pub(super) fn top(&self) -> Range<usize> {
        self.parts[self.threads()].clone()
    }

    pub(super) fn rows(&self) -> &FrontRows {
        self.rows.get_or_init(|| {
            let mut vertices = lock(&self.vertices);
            let rows = FrontRows::new(self, vertices.as_ref().expect("kept until the rows are made"));
            *vertices = None;
            rows
        })
    }

    /// Calls `work` on each of `shares`, one for each thread, at the same time.
    pub(super) fn on_each_thread<S: Send>(
        &self,
        shares: impl Iterator<Item = S> + Send,
        work: impl Fn(S) + Sync,
    ) {
        if self.threads() == 1 {
            return shares.for_each(work);
        }
        let shares = Mutex::new(shares);
        self.team.run(self.threads(), &|_| {
            let share = lock(&shares).next();
            share.into_iter().for_each(&work);
        });
    }
}
