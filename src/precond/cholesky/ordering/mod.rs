//! Orders of elimination that keep L sparse.

mod coarsening;
mod dissection;
mod heap;
mod minimum_degree;
mod separator;
#[cfg(test)]
mod tests;

use bytemuck::{Pod, Zeroable};

use super::graph::Graph;
use super::multiply_adds;
use crate::host::Buffer;
use crate::parallel::Team;

/// An order of the vertices, in steps.
pub(super) struct Elimination {
    pub order: Buffer<u32>,
    pub steps: Buffer<Step>,
}

/// Columns of L that are consecutive and have the same rows below them.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Step {
    pub vertices: u32,
    pub pivots: u32,
    pub below: u32,
    /// A later step that has all those rows, and before which none of them is a pivot.
    pub parent: u32,
}

impl Elimination {
    fn multiply_adds(&self) -> f64 {
        self.steps.iter().map(|step| multiply_adds(step.pivots.into(), step.below.into())).sum()
    }
}

/// Minimum degree takes as long as this many multiply-adds, for each edge of the graph. A vertex counts as twelve.
const MINIMUM_DEGREE_PRICE: f64 = 1800.0;
/// Nested dissection ends with minimum degree, and takes this much in all.
const DISSECTION_PRICE: f64 = 4500.0;

/// On a smaller graph, minimum degree is quick enough to stand in for the estimate.
const LEAST_SIZE_TO_GUESS: f64 = 5e5;

/// The best order that is worth finding, given an `estimate` of the multiply-adds.
pub(super) fn best(graph: &Graph, team: &Team, estimate: impl FnOnce() -> f64) -> Elimination {
    let size = (graph.adjacent.len() + 12 * graph.len()) as f64;
    let by_degree = || minimum_degree::eliminate(graph, Buffer::zeroed(graph.len()));
    let by_dissection = || Some(minimum_degree::eliminate(graph, dissection::stages(graph, team)?));
    // Dissection saves about half of the work of a solid.
    let may_pay = |work: f64, price: f64| work / 2.0 > price * size;
    let cheaper = |a: Elimination, b: Elimination| if b.multiply_adds() < a.multiply_adds() { b } else { a };

    if size > LEAST_SIZE_TO_GUESS && may_pay(estimate(), DISSECTION_PRICE - MINIMUM_DEGREE_PRICE) {
        let Some(first) = by_dissection() else { return by_degree() };
        // On a network, minimum degree can be far better. It is tried where its price is hardly noticed.
        let is_dear = may_pay(first.multiply_adds() / 20.0, MINIMUM_DEGREE_PRICE);
        return if is_dear { cheaper(first, by_degree()) } else { first };
    }
    let first = by_degree();
    let second = may_pay(first.multiply_adds(), DISSECTION_PRICE).then(by_dissection);
    second.flatten().into_iter().fold(first, cheaper)
}
