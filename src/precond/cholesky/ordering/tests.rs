use std::collections::BTreeSet;

use super::super::NONE;
use super::super::indices::inverse;
use super::super::tests::{Example, grid, random_edges};
use super::*;

fn graph_of(rows: usize, edges: &[(usize, usize)]) -> Graph {
    Graph::of(Example::laplacian(rows, edges, 1.0).scaled().rows).0
}

/// Eliminates on sets. Every step must have just the rows that its columns fill, and its parent must hold them.
fn assert_steps_are_true(graph: &Graph, Elimination { order, steps }: &Elimination) {
    assert!(order.len() == graph.len() && order.iter().collect::<BTreeSet<_>>().len() == graph.len());
    let places = inverse(order);
    let rows = |set: &BTreeSet<u32>| {
        set.iter().map(|&place| graph.weights[order[place as usize] as usize]).sum::<u32>()
    };
    let (mut passed_on, mut start) = (vec![BTreeSet::new(); steps.len()], 0);
    for (at, step) in steps.iter().enumerate() {
        let (mut front, end) = (std::mem::take(&mut passed_on[at]), start + step.vertices);
        assert!(front.first().is_none_or(|&first| first >= start));
        let neighbours = (start..end).flat_map(|place| graph.neighbours(order[place as usize]));
        front.extend(neighbours.map(|&other| places[other as usize]));
        let below = front.split_off(&end);
        assert_eq!((step.pivots, step.below), (rows(&(start..end).collect()), rows(&below)));
        assert_eq!(step.parent == NONE, below.is_empty());
        if step.parent != NONE {
            assert!(step.parent as usize > at);
            passed_on[step.parent as usize].extend(below);
        }
        start = end;
    }
    assert_eq!(start as usize, graph.len());
}

#[test]
fn steps_match_a_plain_elimination_with_stages_hubs_and_little_effort() {
    let mut random = fastrand::Rng::with_seed(3);
    for case in 0..120 {
        let rows = random.usize(1..400);
        let mut edges = random_edges(rows, random.usize(..3 * rows), &mut random);
        for hub in 0..(case % 4).min(rows) {
            edges.extend((0..rows).filter(|_| random.bool()).map(|row| (hub, row)));
        }
        let mut graph = graph_of(rows, &edges);
        graph.weights.iter_mut().for_each(|weight| *weight = random.u32(1..=1 + case as u32 % 3));
        let stages = graph.vertices().map(|_| random.u8(..=case as u8 % 5)).collect();
        assert_steps_are_true(
            &graph,
            &minimum_degree::eliminate_with(&graph, stages, [1, 8, 30, 1000][case / 30]),
        );
    }
}

#[test]
fn a_tree_gets_no_fill() {
    let mut random = fastrand::Rng::with_seed(4);
    let edges: Vec<_> = (1..3000).map(|row| (row, random.usize(..row))).collect();
    let elimination = best(&graph_of(3000, &edges), &Team::new(Some(1)), || 0.0);
    assert!(elimination.steps.iter().all(|step| step.below <= 1));
}

#[test]
fn dissection_separates_a_cube_and_beats_minimum_degree() {
    let side = 24;
    let mut edges = grid([side; 3]);
    // With the diagonals of its faces, as in a mesh of tetrahedra.
    let lines = graph_of(side * side * side, &edges);
    for vertex in lines.vertices() {
        let later: Vec<usize> = lines
            .neighbours(vertex)
            .iter()
            .filter(|&&other| other > vertex)
            .map(|&other| other as usize)
            .collect();
        edges.extend(later.iter().flat_map(|&a| later.iter().map(move |&b| (a, b))));
    }
    let graph = graph_of(side * side * side, &edges);
    let stages = dissection::stages(&graph, &Team::new(Some(1))).unwrap();
    assert_eq!(*stages, *dissection::stages(&graph, &Team::new(Some(3))).unwrap());

    let last = *stages.iter().max().unwrap();
    assert!(stages.iter().filter(|&&stage| stage == last).count() <= side * side * 11 / 10);
    let start = graph.vertices().find(|&vertex| stages[vertex as usize] != last).unwrap();
    let (mut reached, mut waiting) = (BTreeSet::from([start]), vec![start]);
    while let Some(vertex) = waiting.pop() {
        waiting.extend(
            graph
                .neighbours(vertex)
                .iter()
                .filter(|&&other| stages[other as usize] != last && reached.insert(other)),
        );
    }
    assert!((graph.len() / 5..graph.len() * 4 / 5).contains(&reached.len()));

    let dissected = minimum_degree::eliminate(&graph, stages);
    assert_steps_are_true(&graph, &dissected);
    assert!(
        dissected.multiply_adds()
            < minimum_degree::eliminate(&graph, Buffer::zeroed(graph.len())).multiply_adds()
    );
}

#[test]
fn dissection_takes_graphs_without_good_separators() {
    let mut random = fastrand::Rng::with_seed(5);
    let star: Vec<_> = (1..2500).map(|row| (0, row)).collect();
    let pieces: Vec<_> = grid([50, 50, 1]).into_iter().filter(|(a, b)| a / 500 == b / 500).collect();
    for edges in [vec![], star, pieces, random_edges(2500, 4000, &mut random)] {
        let graph = graph_of(2500, &edges);
        let stages = dissection::stages(&graph, &Team::new(Some(2))).unwrap();
        assert_steps_are_true(&graph, &minimum_degree::eliminate(&graph, stages));
    }
}

#[test]
fn dissection_gives_up_on_a_random_network() {
    let edges = random_edges(40_000, 240_000, &mut fastrand::Rng::with_seed(15));
    assert!(dissection::stages(&graph_of(40_000, &edges), &Team::new(Some(1))).is_none());
}

#[test]
fn the_heap_gives_the_largest_key_after_raises() {
    let (mut random, mut heap) = (fastrand::Rng::with_seed(6), heap::Heap::new(100));
    let mut keys: Vec<i32> = (0..100).map(|_| random.i32(-50..50)).collect();
    (0..).zip(&keys).for_each(|(vertex, &key)| heap.push(vertex, key));
    let mut left: Vec<usize> = (0..100).collect();
    while !left.is_empty() {
        let (raised, by) = (left[random.usize(..left.len())], random.i32(..).rem_euclid(20));
        keys[raised] += by;
        heap.raise(raised as u32, by);
        let top = heap.pop().unwrap() as usize;
        assert!(left.iter().all(|&vertex| keys[vertex] <= keys[top]));
        left.retain(|&vertex| vertex != top);
    }
    assert_eq!(heap.pop(), None);
}
