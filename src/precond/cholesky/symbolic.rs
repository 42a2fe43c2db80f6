//! All that follows from the pattern alone.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use super::fronts::{FrontRows, Vertices};
use super::graph::{Graph, Groups};
use super::placement::Placement;
use super::supernodes::{Supernodes, load};
use super::{Cost, NONE, elimination_tree, multiply_adds, ordering};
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
    /// `budget` is the multiply-adds beyond which the caller will not factorise.
    pub fn new(pattern: Rows<'_, f64>, team: &Arc<Team>, budget: f64) -> Self {
        let (graph, vertex_of) = Graph::of(pattern);
        let tree = ordering::best(&graph, team, budget);
        let supernodes = Supernodes::new(&graph, &tree);
        let count = supernodes.shapes.len();

        let total: f64 = supernodes.shapes.iter().map(|&shape| load(shape)).sum();
        let threads = team.size().min((total / LEAST_LOAD_PER_THREAD) as usize).max(1);
        let families = || supernodes.parents.iter().map(|&parent| parent.min(count as u32)).zip(0..);
        let dealt = supernodes.deal(threads, &Groups::new(count + 1, families()));
        let by_part = Groups::new(threads + 1, dealt.iter().copied().zip(0..));
        let mut end = 0;
        let parts = (0..=threads).map(|part| {
            end += by_part.of(part).len();
            end - by_part.of(part).len()..end
        });
        let parts = parts.collect();

        let numbers = elimination_tree::inverse(&by_part.items);
        let number = |old: u32| numbers.get(old as usize).copied().unwrap_or(NONE);
        let children = families().map(|(parent, child)| (number(parent).min(count as u32), number(child)));
        let owners = supernodes.owners.iter().map(|&owner| number(owner));
        let by_front = Groups::new(count, owners.zip(tree.vertices.iter().copied()));
        Self {
            team: Arc::clone(team),
            unknowns: pattern.count(),
            shapes: by_part.items.iter().map(|&old| supernodes.shapes[old as usize]).collect(),
            parents: by_part.items.iter().map(|&old| number(supernodes.parents[old as usize])).collect(),
            children: Groups::new(count + 1, children),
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
        let rows: usize = self.shapes.iter().map(|shape| shape.rows).sum();
        let indices = (2 * rows + self.threads() * self.unknowns) * size_of::<u32>();
        let tables = self.shapes.len() * 4 * size_of::<usize>();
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
