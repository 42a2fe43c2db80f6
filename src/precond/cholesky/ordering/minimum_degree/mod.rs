//! Approximate minimum degree (Amestoy, Davis and Duff, 1996), on a graph with weights and in stages.
//!
//! An eliminated vertex becomes an *element*: the clique of the *variables* that it joined. Each variable lists its
//! elements, and then the variables that no element joins it to. Variables with equal lists are merged.

mod step;

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::super::NONE;
use super::super::graph::Graph;
use super::super::indices::Groups;
use super::{Elimination, Step};
use crate::host::Buffer;

/// The list entries that may be read for each entry of the graph. Meshes take a tenth of it, and a
/// graph that takes more has a factor too dense for the order to matter.
const EFFORT: usize = 120;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Vertex {
    /// Its list.
    start: u32,
    length: u32,
    /// How many of a variable's list are elements. [`NONE`] for an element.
    elements: u32,
    /// The rows of a variable, negated while it is in the newest element. Zero for all else.
    weight: i32,
    /// A bound on the rows that a variable is joined to; the rows of an element.
    degree: u32,
    /// For an element, the present stamp plus its rows outside the newest element. Zero once it is absorbed.
    mark: u32,
    /// The next variable in its queue, or with its hash. For an element, the last step that met it.
    next: u32,
    /// The variable before it in its queue, or the count of vertices plus the queue's number; or its hash.
    previous: u32,
}

impl Vertex {
    #[inline(always)]
    fn list(&self) -> Range<usize> {
        self.start as usize..self.start as usize + self.length as usize
    }

    /// Whether this is an element that has not been absorbed.
    fn is_element(&self) -> bool {
        self.elements == NONE && self.mark != 0
    }
}

/// No vertex comes before one of a lower stage, except that hubs come last of all. Stages are below 255.
pub(super) fn eliminate(graph: &Graph, stages: Buffer<u8>) -> Elimination {
    eliminate_with(graph, stages, EFFORT)
}

pub(super) fn eliminate_with(graph: &Graph, mut stages: Buffer<u8>, effort: usize) -> Elimination {
    if graph.adjacent.len() + graph.len() >= 1 << 30 {
        // The lists would outgrow their indices.
        let all =
            Step { vertices: graph.len() as u32, pivots: graph.weights.iter().sum(), below: 0, parent: NONE };
        return Elimination { order: graph.vertices().collect(), steps: Buffer::filled(1, all) };
    }
    let (hub_degree, hub_stage) =
        (hub_degree(graph, effort / 4), stages.iter().copied().max().unwrap_or(0) + 1);
    let hubs: Buffer<u32> =
        graph.vertices().filter(|&vertex| graph.neighbours(vertex).len() > hub_degree).collect();
    hubs.iter().for_each(|&hub| stages[hub as usize] = hub_stage);
    let mut quotient = Quotient::new(graph, &stages, &hubs, effort);
    (0..hub_stage).for_each(|stage| quotient.run_stage(stage));
    if !hubs.is_empty() {
        quotient.wake_hubs(graph, &hubs);
        quotient.run_stage(hub_stage);
    }
    quotient.finish()
}

/// A list is read whenever a neighbour goes, so a vertex costs the square of its degree. Those above this degree
/// would take more than `effort`. They are *hubs*, which keep no lists until all others have gone.
fn hub_degree(graph: &Graph, effort: usize) -> usize {
    let size = graph.adjacent.len() + graph.len();
    let ordinary = 64.max(10 * size / graph.len().max(1));
    let degrees = graph.vertices().map(|vertex| graph.neighbours(vertex).len());
    let mut high: Buffer<usize> = degrees.filter(|&degree| degree > ordinary).collect();
    high.sort_unstable();
    let mut cost = 0;
    let first_hub = high.iter().find(|&&degree| {
        cost += degree * degree;
        cost > effort * size
    });
    first_hub.map_or(usize::MAX, |degree| degree - 1)
}

struct Quotient<'a> {
    vertices: Buffer<Vertex>,
    lists: Buffer<u32>,
    /// The length at which `lists` is compacted. New lists go at its end.
    room: usize,
    stages: &'a [u8],
    stage: u8,
    /// The first variable of each queue, and a queue below which all are empty.
    queues: Buffer<u32>,
    least: usize,
    queued: usize,
    /// The first variable of the newest element with each hash.
    buckets: Buffer<u32>,
    /// Rings of the vertices that have been merged into one.
    rings: Buffer<u32>,
    stamp: u32,
    rows_left: u32,
    effort_left: isize,
    order: Buffer<u32>,
    /// Until the end, each has its pivot in place of its parent.
    steps: Buffer<Step>,
}

impl<'a> Quotient<'a> {
    fn new(graph: &Graph, stages: &'a [u8], hubs: &[u32], effort: usize) -> Self {
        let (count, entries) = (graph.len(), graph.adjacent.len());
        let weight = |vertex: u32| graph.weights[vertex as usize];
        let rows: u32 = graph.weights.iter().sum();
        let vertices = graph.vertices().map(|vertex| {
            let neighbours = graph.neighbours(vertex);
            let length = neighbours.len() as u32;
            Vertex {
                start: graph.offsets[vertex as usize] as u32,
                length,
                weight: weight(vertex) as i32,
                degree: if rows as usize == count {
                    length
                } else {
                    neighbours.iter().map(|&other| weight(other)).sum()
                },
                ..Vertex::zeroed()
            }
        });
        let mut vertices: Buffer<Vertex> = vertices.collect();
        hubs.iter().for_each(|&hub| vertices[hub as usize].length = 0);
        let room = 2 * entries + 2 * count;
        let mut lists = Buffer::with_capacity(room);
        lists.extend_from_slice(&graph.adjacent);
        Self {
            vertices,
            lists,
            room,
            stages,
            stage: 0,
            queues: Buffer::filled(rows as usize + 1, NONE),
            least: 0,
            queued: 0,
            buckets: Buffer::default(),
            rings: graph.vertices().collect(),
            stamp: 2,
            rows_left: rows,
            effort_left: (effort * (entries + count)) as isize,
            order: Buffer::with_capacity(count),
            steps: Buffer::with_capacity(count),
        }
    }

    fn run_stage(&mut self, stage: u8) {
        (self.stage, self.least) = (stage, self.queues.len());
        for (vertex, _) in (0..).zip(self.stages).filter(|(_, own)| **own == stage) {
            if self.vertices[vertex as usize].weight > 0 {
                self.enqueue(vertex, 0);
            }
        }
        while self.queued > 0 && self.effort_left > 0 {
            while self.queues[self.least] == NONE {
                self.least += 1;
            }
            self.eliminate(self.queues[self.least]);
        }
    }

    /// Gives the hubs the lists that they have done without.
    fn wake_hubs(&mut self, graph: &Graph, hubs: &[u32]) {
        let (vertices, lists) = (&self.vertices, &self.lists);
        let elements = (0..).zip(vertices.iter()).filter(|(_, vertex)| vertex.is_element());
        let memberships = elements.flat_map(|(element, vertex)| {
            lists[vertex.list()].iter().map(move |&variable| (variable, element))
        });
        let elements_of = Groups::new(graph.len(), memberships);
        self.compact();
        for &hub in hubs {
            let (start, elements) = (self.lists.len(), elements_of.of(hub as usize));
            let variables =
                graph.neighbours(hub).iter().filter(|&&other| self.vertices[other as usize].weight > 0);
            self.lists.extend(elements.iter().chain(variables).copied());
            let vertex = &mut self.vertices[hub as usize];
            (vertex.start, vertex.length) = (start as u32, (self.lists.len() - start) as u32);
            (vertex.elements, vertex.degree) = (elements.len() as u32, self.rows_left - vertex.weight as u32);
        }
    }

    /// Makes one dense step of whatever the effort did not reach.
    fn finish(mut self) -> Elimination {
        let (last, pivots, ordered) = (self.steps.len() as u32, self.rows_left, self.order.len());
        for step in self.steps.iter_mut() {
            let element = &self.vertices[step.parent as usize];
            step.parent = if element.is_element() && step.below > 0 { last } else { element.next };
        }
        if pivots > 0 {
            for vertex in 0..self.vertices.len() {
                if self.vertices[vertex].weight > 0 {
                    self.emit(vertex as u32);
                }
            }
            self.steps.push(Step {
                vertices: (self.order.len() - ordered) as u32,
                pivots,
                below: 0,
                parent: NONE,
            });
        }
        Elimination { order: self.order, steps: self.steps }
    }

    /// The queues go by the root of the fill for each row that goes (Rothberg and Eisenstat, 1998), where `joined`
    /// of the variable's neighbours are a clique already. That takes a third less work than going by the degree.
    #[inline(always)]
    fn enqueue(&mut self, variable: u32, joined: u32) {
        let count = self.vertices.len();
        let vertex = &mut self.vertices[variable as usize];
        let fill = (vertex.degree - joined) as f32 * (vertex.degree + joined) as f32;
        let queue = ((fill / vertex.weight as f32).sqrt() as u32).min(vertex.degree) as usize;
        let next = std::mem::replace(&mut self.queues[queue], variable);
        (vertex.next, vertex.previous) = (next, (count + queue) as u32);
        if let Some(next) = self.vertices.get_mut(next as usize) {
            next.previous = variable;
        }
        (self.least, self.queued) = (self.least.min(queue), self.queued + 1);
    }

    #[inline(always)]
    fn dequeue(&mut self, variable: u32) {
        self.queued -= 1;
        let Vertex { next, previous, .. } = self.vertices[variable as usize];
        if let Some(next) = self.vertices.get_mut(next as usize) {
            next.previous = previous;
        }
        match self.vertices.get_mut(previous as usize) {
            Some(previous) => previous.next = next,
            None => self.queues[previous as usize - self.vertices.len()] = next,
        }
    }

    /// Puts a variable next in the order, with all that were merged into it.
    fn emit(&mut self, variable: u32) {
        self.rows_left -= std::mem::take(&mut self.vertices[variable as usize].weight).unsigned_abs();
        let mut member = variable;
        loop {
            self.order.push(member);
            member = self.rings[member as usize];
            if member == variable {
                break;
            }
        }
    }

    /// Moves the lists that are still needed to the start. They never take more room than the graph did.
    #[cold]
    fn compact(&mut self) {
        let mut kept = Buffer::with_capacity(self.lists.len());
        for vertex in self.vertices.iter_mut().filter(|vertex| vertex.weight > 0 || vertex.is_element()) {
            let list = &self.lists[vertex.list()];
            vertex.start = kept.len() as u32;
            kept.extend_from_slice(list);
        }
        self.lists.clear();
        self.lists.extend_from_slice(&kept);
    }
}
