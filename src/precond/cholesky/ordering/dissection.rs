//! Nested dissection by multilevel vertex separators.
//!
//! The graph is coarsened only once. A domain on a coarser level is the vertices that hold some of its rows, so
//! cutting it takes time for its vertices and for the edges near the cut, but not for all its edges.

use std::sync::Mutex;

use super::super::graph::Graph;
use super::coarsening::{Coarser, FEW_VERTICES, coarsen};
use super::separator::{Division, SEPARATOR};
use crate::host::{Buffer, interrupt};
use crate::parallel::{Team, cut, lock};

const MOST_DEPTH: u8 = 40;
/// The seeds from which a separator is grown.
const TRIALS: usize = 4;

/// The stage of each vertex: 0 inside the smallest domains, and higher in the separators of larger ones.
/// There are none for a graph whose first separator is far larger than any mesh's.
pub(super) fn stages(graph: &Graph, team: &Team) -> Option<Buffer<u8>> {
    let levels = coarsen(graph);
    let mut cutters: Vec<Cutter<'_>> = Vec::new();
    let (mut stages, mut vertices) = (Buffer::zeroed(graph.len()), graph.vertices().collect::<Buffer<u32>>());
    let mut domains = Buffer::filled(1, graph.len());
    let mut depth = 0;
    while !domains.is_empty() && depth < MOST_DEPTH {
        depth += 1;
        let threads = team.size().min(domains.len());
        cutters.resize_with(threads.max(cutters.len()), || Cutter::new(graph, &levels));
        let mut cuts = Buffer::<Cut>::zeroed(domains.len());
        {
            let jobs = Mutex::new(cut(&mut vertices, domains.iter().copied()).zip(cuts.iter_mut()));
            let idle = Mutex::new(cutters.iter_mut());
            let work = |_| {
                let cutter = lock(&idle).next().expect("a cutter for each thread");
                std::iter::from_fn(|| lock(&jobs).next()).for_each(|(domain, cut)| *cut = cutter.cut(domain));
            };
            if threads == 1 { work(0) } else { team.run(threads, &work) }
        }
        if depth == 1 && !cuts[0].is_like_a_mesh() {
            return None;
        }
        let (mut rest, mut next) = (&*vertices, Buffer::with_capacity(vertices.len()));
        domains.clear();
        for Cut { lengths, rows } in cuts.iter() {
            let parts = lengths.map(|length| rest.split_off(..length).expect("the parts fill the domain"));
            if parts[0].is_empty() || parts[1].is_empty() {
                continue;
            }
            parts[2].iter().for_each(|&vertex| stages[vertex as usize] = depth);
            for (part, _) in
                parts[..2].iter().zip(rows).filter(|(part, rows)| is_worth_cutting(part.len(), **rows))
            {
                next.extend_from_slice(part);
                domains.push(part.len());
            }
        }

        vertices = next;
    }
    stages.iter_mut().filter(|stage| **stage > 0).for_each(|stage| *stage = depth + 1 - *stage);
    Some(stages)
}

/// Minimum degree does nearly as well on a small domain.
fn is_worth_cutting(vertices: usize, rows: usize) -> bool {
    vertices > 100 && rows > 1000
}

/// The vertices and the rows of the two sides and of the separator.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Cut {
    lengths: [usize; 3],
    rows: [usize; 3],
}

impl Cut {
    /// Cutting V vertices off a solid takes a separator of about V^⅔, or a few times that with a wide stencil.
    fn is_like_a_mesh(&self) -> bool {
        let [first, second, separator] = self.lengths;
        separator as f64 <= 10.0 * (first.min(second) as f64).cbrt().powi(2)
    }
}

/// One thread's working space.
struct Cutter<'a> {
    graph: &'a Graph,
    levels: &'a [Coarser],
    /// One for the graph, and one for each coarser level.
    divisions: Vec<Division<'a>>,
}

impl<'a> Cutter<'a> {
    fn new(graph: &'a Graph, levels: &'a [Coarser]) -> Self {
        let graphs = std::iter::once(graph).chain(levels.iter().map(|level| &level.graph));
        Self { graph, levels, divisions: graphs.map(Division::new).collect() }
    }

    /// Sorts a domain into two sides and a separator.
    fn cut(&mut self, domain: &mut [u32]) -> Cut {
        interrupt::poll();
        let weights = &self.graph.weights;
        self.divisions[0].set_domain(domain.iter().map(|&vertex| (vertex, weights[vertex as usize])));
        let mut coarsest = 0;
        while coarsest < self.levels.len() && self.divisions[coarsest].members.len() > FEW_VERTICES {
            let ([.., fine, coarse], level) = (&mut self.divisions[..coarsest + 2], &self.levels[coarsest])
            else {
                break;
            };
            coarse.set_domain(
                fine.members.iter().map(|&at| (level.vertex_of[at as usize], fine.weights[at as usize])),
            );
            coarsest += 1;
        }
        // Thick separators on the coarsest level say little about the thin ones that they become.
        let small = |level: &usize| self.divisions[*level].members.len() * 64 <= domain.len();
        let judged = (0..coarsest).find(small).unwrap_or(coarsest);
        let seeds = self.divisions[coarsest].members.len();
        let (mut least, mut best) = (f32::INFINITY, Buffer::default());
        for trial in 0..TRIALS {
            self.divisions[coarsest].grow_from(trial * (seeds - 1) / (TRIALS - 1));
            self.divisions[coarsest].refine();
            self.descend(coarsest, judged);
            let division = &self.divisions[judged];
            if trial == 0 || division.badness() < least {
                least = division.badness();
                best = division.members.iter().map(|&member| division.sides[member as usize]).collect();
            }
        }
        self.divisions[judged].assign(|position, _| best[position]);
        self.descend(judged, 0);

        let Division { members, sides, totals, .. } = &self.divisions[0];
        let mut end = 0;
        let lengths = [0, 1, SEPARATOR].map(|side| {
            let start = end;
            for &member in members.iter().filter(|&&member| sides[member as usize] == side) {
                domain[end] = member;
                end += 1;
            }
            end - start
        });
        Cut { lengths, rows: totals.map(|rows| rows as usize) }
    }

    /// Carries the separator from one level to a finer one, and refines it on every other.
    fn descend(&mut self, from: usize, to: usize) {
        for level in (to..from).rev() {
            let ([.., fine, coarse], vertex_of) =
                (&mut self.divisions[..level + 2], &self.levels[level].vertex_of)
            else {
                break;
            };
            fine.assign(|_, member| coarse.sides[vertex_of[member as usize] as usize]);
            if level % 2 == 0 {
                fine.refine();
            }
        }
    }
}
