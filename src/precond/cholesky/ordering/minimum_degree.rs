//! Approximate minimum degree (Amestoy, Davis and Duff, 1996), on a graph with weights and in stages.
//!
//! An eliminated vertex becomes an *element*: the clique of the *variables* that it joined. Each variable lists its
//! elements, and then the variables that no element joins it to. Variables with equal lists are merged.

use bytemuck::{Pod, Zeroable};

use super::super::NONE;
use super::super::graph::{Graph, Groups};
use crate::host::Buffer;

/// The list entries that may be read for each entry of the graph. Meshes and networks take a tenth of it, and a
/// graph that takes more has a factor too dense for the order to matter.
const EFFORT: usize = 300;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Vertex {
    /// Its list.
    start: u32,
    length: u32,
    /// How many of a variable's list are elements.
    elements: u32,
    /// The rows of a variable, negated while it is in the newest element. Zero for all else.
    weight: i32,
    /// A bound on the rows that a variable is joined to; the rows of an element.
    degree: u32,
    /// For an element, the present stamp plus its rows outside the newest element. Zero once it is absorbed.
    mark: u32,
    /// A variable's neighbours in its queue, or the next with its hash and that hash.
    next: u32,
    previous: u32,
}

/// The vertices in order. No vertex comes before one of a lower stage, except that hubs come last of all.
pub(super) fn order(graph: &Graph, stages: &[u8]) -> Buffer<u32> {
    if graph.adjacent.len() + graph.len() >= 1 << 30 {
        // The lists would outgrow their indices.
        return Groups::new(256, stages.iter().map(|&stage| stage.into()).zip(0..)).items;
    }
    let hub_degree = hub_degree(graph);
    let is_hub = |vertex: u32| graph.neighbours(vertex).len() > hub_degree;
    let mut quotient = Quotient::new(graph, stages, is_hub);
    let last_stage = stages.iter().copied().max().unwrap_or(0);
    let by_stage =
        Groups::new(usize::from(last_stage) + 1, stages.iter().map(|&stage| stage.into()).zip(0..));
    for stage in 0..=last_stage {
        quotient.run_stage(stage, by_stage.of(stage.into()));
    }
    let mut order = quotient.order;
    order.extend(graph.vertices().filter(|&vertex| is_hub(vertex)));
    order
}

/// A list is read whenever a neighbour goes, so a vertex costs the square of its degree. Those above this degree
/// would cost more than all the others, and are left out.
fn hub_degree(graph: &Graph) -> usize {
    let size = graph.adjacent.len() + graph.len();
    let ordinary = 64.max(10 * size / graph.len().max(1));
    let degrees = graph.vertices().map(|vertex| graph.neighbours(vertex).len());
    let mut high: Buffer<usize> = degrees.filter(|&degree| degree > ordinary).collect();
    high.sort_unstable();
    let mut cost = 0;
    let first_hub = high.iter().find(|&&degree| {
        cost += degree * degree;
        cost > EFFORT / 8 * size
    });
    first_hub.map_or(usize::MAX, |degree| degree - 1)
}

struct Quotient<'a> {
    vertices: Buffer<Vertex>,
    lists: Buffer<u32>,
    /// Where the next element's list goes.
    free: usize,
    stages: &'a [u8],
    stage: u8,
    /// The first variable of each degree, and a degree that none is below.
    queues: Buffer<u32>,
    least: usize,
    buckets: Buffer<u32>,
    /// Rings of the vertices that have been merged into one.
    rings: Buffer<u32>,
    stamp: u32,
    rows_left: u32,
    effort_left: isize,
    order: Buffer<u32>,
}

impl<'a> Quotient<'a> {
    fn new(graph: &Graph, stages: &'a [u8], is_hub: impl Fn(u32) -> bool) -> Self {
        let (count, entries) = (graph.len(), graph.adjacent.len());
        let weight = |vertex: u32| if is_hub(vertex) { 0 } else { graph.weights[vertex as usize] };
        let rows: u32 = graph.vertices().map(weight).sum();
        let is_plain = graph.vertices().all(|vertex| weight(vertex) == 1);
        let vertices = graph.vertices().map(|vertex| {
            let neighbours = graph.neighbours(vertex);
            let length = neighbours.len() as u32;
            Vertex {
                start: graph.offsets[vertex as usize] as u32,
                length,
                weight: weight(vertex) as i32,
                degree: if is_plain { length } else { neighbours.iter().map(|&other| weight(other)).sum() },
                mark: 1,
                ..Vertex::zeroed()
            }
        });
        let mut lists = Buffer::zeroed(entries + entries / 2 + 2 * count);
        lists[..entries].copy_from_slice(&graph.adjacent);
        Self {
            vertices: vertices.collect(),
            lists,
            free: entries,
            stages,
            stage: 0,
            queues: Buffer::filled(rows as usize + 1, NONE),
            least: 0,
            buckets: Buffer::filled((2 * count).next_power_of_two(), NONE),
            rings: graph.vertices().collect(),
            stamp: 2,
            rows_left: rows,
            effort_left: (EFFORT * (entries + count)) as isize,
            order: Buffer::with_capacity(count),
        }
    }

    fn run_stage(&mut self, stage: u8, members: &[u32]) {
        (self.stage, self.least) = (stage, self.queues.len());
        for &vertex in members {
            if self.vertices[vertex as usize].weight > 0 {
                self.enqueue(vertex);
            }
        }
        while let Some(skipped) = self.queues[self.least..].iter().position(|&first| first != NONE) {
            self.least += skipped;
            let pivot = self.queues[self.least];
            self.dequeue(pivot);
            self.emit(pivot);
            if self.effort_left > 0 {
                self.eliminate(pivot);
            }
        }
    }

    #[inline(always)]
    fn enqueue(&mut self, variable: u32) {
        let vertex = &mut self.vertices[variable as usize];
        let degree = vertex.degree as usize;
        let next = std::mem::replace(&mut self.queues[degree], variable);
        (vertex.next, vertex.previous) = (next, NONE);
        if let Some(next) = self.vertices.get_mut(next as usize) {
            next.previous = variable;
        }
        self.least = self.least.min(degree);
    }

    #[inline(always)]
    fn dequeue(&mut self, variable: u32) {
        let Vertex { next, previous, degree, .. } = self.vertices[variable as usize];
        if let Some(next) = self.vertices.get_mut(next as usize) {
            next.previous = previous;
        }
        match self.vertices.get_mut(previous as usize) {
            Some(previous) => previous.next = next,
            None => self.queues[degree as usize] = next,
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

    fn eliminate(&mut self, pivot: u32) {
        if self.lists.len() - self.free < self.vertices.len() {
            self.compact(pivot);
        }
        if self.stamp > u32::MAX - self.queues.len() as u32 - self.vertices.len() as u32 {
            self.vertices.iter_mut().for_each(|vertex| vertex.mark = vertex.mark.min(1));
            self.stamp = 2;
        }
        let element = self.gather_element(pivot);
        let largest = self.measure_elements(element.clone());
        let mask = (4 * element.len()).next_power_of_two().min(self.buckets.len()) as u32 - 1;
        let (rows, may_merge) = self.update_variables(pivot, element.clone(), mask);
        self.stamp += largest + 1;
        if may_merge {
            self.merge_twins(element.clone());
        }
        self.free = element.start;
        for at in element.clone() {
            let variable = self.lists[at];
            let vertex = &mut self.vertices[variable as usize];
            self.buckets[(vertex.previous & mask) as usize] = NONE;
            if vertex.weight != 0 {
                vertex.weight = -vertex.weight;
                vertex.degree = (vertex.degree + rows).min(self.rows_left) - vertex.weight as u32;
                self.lists[self.free] = variable;
                self.free += 1;
                if self.stages[variable as usize] == self.stage {
                    self.enqueue(variable);
                }
            }
        }
        let (start, length) = (element.start as u32, (self.free - element.start) as u32);
        self.vertices[pivot as usize] =
            Vertex { start, length, elements: NONE, degree: rows, mark: 1, ..Vertex::zeroed() };
    }

    /// Lists the variables that the pivot is joined to, and absorbs its elements.
    #[inline(always)]
    fn gather_element(&mut self, pivot: u32) -> std::ops::Range<usize> {
        let (vertices, lists) = (&mut *self.vertices, &mut *self.lists);
        let Vertex { start, length, elements, .. } = vertices[pivot as usize];
        let mut end = self.free;
        for k in 0..=elements {
            let mut span = start + elements..start + length;
            if k < elements {
                let element = &mut vertices[lists[(start + k) as usize] as usize];
                span = element.start..element.start + element.length;
                (element.mark, element.length) = (0, 0);
            }
            for at in span {
                let variable = lists[at as usize];
                let weight = &mut vertices[variable as usize].weight;
                lists[end] = variable;
                end += usize::from(*weight > 0);
                *weight = -weight.abs();
            }
        }
        self.free..end
    }

    /// Marks each element that meets the new one with its rows outside it. Returns the most rows in one of them.
    #[inline(always)]
    fn measure_elements(&mut self, element: std::ops::Range<usize>) -> u32 {
        let (stamp, mut largest) = (self.stamp, 0);
        for at in element {
            let variable = self.lists[at];
            if self.stages[variable as usize] == self.stage {
                self.dequeue(variable);
            }
            let vertices = &mut *self.vertices;
            let Vertex { start, elements, weight, .. } = vertices[variable as usize];
            for &other in &self.lists[start as usize..(start + elements) as usize] {
                let other = &mut vertices[other as usize];
                let before =
                    std::hint::select_unpredictable(other.mark >= stamp, other.mark, stamp + other.degree);
                other.mark =
                    std::hint::select_unpredictable(other.mark == 0, 0, before.wrapping_add_signed(weight));
                largest = largest.max(other.degree);
            }
        }
        largest
    }

    /// Prunes the lists of the new element's variables, bounds their degrees outside it, and hashes them. Returns
    /// the element's rows, and whether two hashes met.
    #[inline(always)]
    fn update_variables(&mut self, pivot: u32, element: std::ops::Range<usize>, mask: u32) -> (u32, bool) {
        let (stamp, mut rows, mut may_merge) = (self.stamp, 0, false);
        for at in element {
            let (variable, vertices) = (self.lists[at], &mut *self.vertices);
            let Vertex { start, length, elements, weight, .. } = vertices[variable as usize];
            let list = &mut self.lists[start as usize..(start + length) as usize];
            self.effort_left -= length as isize;
            let (mut kept, mut degree, mut hash) = (0, 0u64, 0u32);
            for k in 0..elements as usize {
                let other = list[k];
                // An element with no rows outside the new one is absorbed too.
                let outside = vertices[other as usize].mark.saturating_sub(stamp);
                list[kept] = other;
                kept += usize::from(outside > 0);
                degree += u64::from(outside);
                hash = hash.wrapping_add(std::hint::select_unpredictable(outside > 0, other, 0));
            }
            let kept_elements = kept;
            for k in elements as usize..list.len() {
                let other = list[k];
                let weight = vertices[other as usize].weight.max(0) as u32;
                list[kept] = other;
                kept += usize::from(weight > 0);
                degree += u64::from(weight);
                hash = hash.wrapping_add(std::hint::select_unpredictable(weight > 0, other, 0));
            }
            if kept == 0 && self.stages[variable as usize] == self.stage {
                self.emit(variable);
                continue;
            }
            // The list has lost the pivot or one of its elements, so there is room.
            list[kept] = list[kept_elements];
            list[kept_elements] = pivot;
            rows += weight.unsigned_abs();
            let hash = hash.wrapping_mul(0x9e37_79b1).rotate_left(16);
            let next = std::mem::replace(&mut self.buckets[(hash & mask) as usize], variable);
            may_merge |= next != NONE;
            let vertex = &mut vertices[variable as usize];
            (vertex.length, vertex.elements) = (kept as u32 + 1, kept_elements as u32 + 1);
            (vertex.degree, vertex.next, vertex.previous) =
                (degree.min(vertex.degree.into()) as u32, next, hash);
        }
        (rows, may_merge)
    }

    /// Merges the variables of the new element that have the same lists and stage.
    fn merge_twins(&mut self, element: std::ops::Range<usize>) {
        let (vertices, lists) = (&mut *self.vertices, &*self.lists);
        let list = |vertex: &Vertex| &lists[vertex.start as usize..(vertex.start + vertex.length) as usize];
        for &variable in lists[element].iter().rev() {
            let own = vertices[variable as usize];
            let (mut next, mut is_marked) = (if own.weight == 0 { NONE } else { own.next }, false);
            while let Some(&twin) = vertices.get(next as usize) {
                let candidate = std::mem::replace(&mut next, twin.next) as usize;
                self.effort_left -= 1;
                let is_alike = twin.previous == own.previous && twin.length == own.length && twin.weight != 0;
                if !is_alike || self.stages[candidate] != self.stages[variable as usize] {
                    continue;
                }
                if !std::mem::replace(&mut is_marked, true) {
                    list(&own).iter().for_each(|&other| vertices[other as usize].mark = self.stamp);
                }
                if list(&twin).iter().all(|&other| vertices[other as usize].mark == self.stamp) {
                    vertices[variable as usize].weight += std::mem::take(&mut vertices[candidate].weight);
                    self.rings.swap(variable as usize, candidate);
                }
            }
            self.stamp += u32::from(is_marked);
        }
    }

    /// Moves the lists that are still needed to the start of new room. They never take more than the graph did.
    #[cold]
    fn compact(&mut self, pivot: u32) {
        let mut is_needed = Buffer::<u8>::zeroed(self.vertices.len());
        for (number, vertex) in self.vertices.iter().enumerate() {
            if vertex.weight > 0 || number == pivot as usize {
                is_needed[number] = 1;
                let elements = &self.lists[vertex.start as usize..][..vertex.elements as usize];
                elements.iter().for_each(|&element| is_needed[element as usize] = 1);
            }
        }
        let mut lists = Buffer::zeroed(self.lists.len());
        self.free = 0;
        for (vertex, _) in
            self.vertices.iter_mut().zip(is_needed.iter()).filter(|(_, is_needed)| **is_needed == 1)
        {
            let list = &self.lists[vertex.start as usize..][..vertex.length as usize];
            lists[self.free..][..list.len()].copy_from_slice(list);
            vertex.start = self.free as u32;
            self.free += list.len();
        }
        self.lists = lists;
    }
}
