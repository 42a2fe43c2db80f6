//! Orders of elimination that keep L sparse.

mod minimum_degree;

use super::elimination_tree::EliminationTree;
use super::graph::Graph;
use crate::host::Buffer;
use crate::parallel::Team;

/// The elimination tree of the best order that is worth finding.
pub(super) fn best(graph: &Graph, _team: &Team, _budget: f64) -> EliminationTree {
    EliminationTree::new(graph, &minimum_degree::order(graph, &Buffer::zeroed(graph.len())))
}
