//! One step of minimum degree: a variable becomes an element.

use std::hint::select_unpredictable;
use std::ops::Range;

use bytemuck::Zeroable;

use super::{NONE, Quotient, Step, Vertex};
use crate::host::Buffer;

impl Quotient<'_> {
    pub fn eliminate(&mut self, pivot: u32) {
        if self.lists.len() + self.vertices.len() > self.room {
            self.compact();
        }
        let (rows_before, ordered) = (self.rows_left, self.order.len());
        self.dequeue(pivot);
        self.emit(pivot);
        if self.stamp > u32::MAX - self.queues.len() as u32 - self.vertices.len() as u32 {
            self.vertices.iter_mut().for_each(|vertex| vertex.mark = vertex.mark.min(1));
            self.stamp = 2;
        }
        let element = self.gather_element(pivot);
        let largest = self.measure_elements(element.clone());
        let buckets = (8 * element.len()).max(256).next_power_of_two();
        if buckets > self.buckets.len() {
            self.buckets = Buffer::filled(buckets, NONE);
        }
        let mask = (buckets - 1) as u32;
        let (rows, may_merge) = self.update_variables(pivot, element.clone(), mask);
        self.stamp += largest + 1;
        if may_merge {
            self.merge_twins(element.clone());
        }
        let mut end = element.start;
        for at in element.clone() {
            let variable = self.lists[at];
            let vertex = &mut self.vertices[variable as usize];
            self.buckets[(vertex.previous & mask) as usize] = NONE;
            if vertex.weight != 0 {
                vertex.weight = -vertex.weight;
                vertex.degree = (vertex.degree + rows).min(self.rows_left) - vertex.weight as u32;
                self.lists[end] = variable;
                end += 1;
                if self.stages[variable as usize] == self.stage {
                    let joined = rows - vertex.weight as u32;
                    self.enqueue(variable, joined);
                }
            }
        }
        self.lists.truncate(end);
        let (start, length) = (element.start as u32, (end - element.start) as u32);
        self.vertices[pivot as usize] =
            Vertex { start, length, elements: NONE, degree: rows, mark: 1, next: NONE, ..Vertex::zeroed() };
        let (vertices, pivots) = ((self.order.len() - ordered) as u32, rows_before - self.rows_left);
        self.steps.push(Step { vertices, pivots, below: rows, parent: pivot });
    }

    /// Lists the variables that the pivot is joined to, and absorbs its elements.
    #[inline(always)]
    fn gather_element(&mut self, pivot: u32) -> Range<usize> {
        let Vertex { start, length, elements, degree, .. } = self.vertices[pivot as usize];
        let (first, mut end) = (self.lists.len(), self.lists.len());
        self.lists.append_zeros(self.vertices.len().min(degree as usize + 1));
        let (vertices, lists) = (&mut *self.vertices, &mut *self.lists);
        for k in 0..=elements {
            let mut span = start + elements..start + length;
            if k < elements {
                let element = &mut vertices[lists[(start + k) as usize] as usize];
                span = element.start..element.start + element.length;
                (element.mark, element.next) = (0, self.steps.len() as u32);
            }
            for at in span {
                let variable = lists[at as usize];
                let weight = &mut vertices[variable as usize].weight;
                lists[end] = variable;
                end += usize::from(*weight > 0);
                *weight = -weight.abs();
            }
        }
        first..end
    }

    /// Marks each element that meets the new one with its rows outside it. Returns the most rows in one of them.
    #[inline(always)]
    fn measure_elements(&mut self, element: Range<usize>) -> u32 {
        let (stamp, step, mut largest) = (self.stamp, self.steps.len() as u32, 0);
        for at in element {
            let variable = self.lists[at];
            if self.stages[variable as usize] == self.stage {
                self.dequeue(variable);
            }
            let vertices = &mut *self.vertices;
            let Vertex { start, elements, weight, .. } = vertices[variable as usize];
            for &other in &self.lists[start as usize..(start + elements) as usize] {
                let other = &mut vertices[other as usize];
                let before = select_unpredictable(other.mark >= stamp, other.mark, stamp + other.degree);
                let after = before.wrapping_add_signed(weight);
                // An element with no rows outside the new one is absorbed too.
                other.mark = select_unpredictable((other.mark == 0) | (after == stamp), 0, after);
                other.next = step;
                largest = largest.max(other.degree);
            }
        }
        largest
    }

    /// Prunes the lists of the new element's variables, bounds their degrees outside it, and hashes them. Returns
    /// the element's rows, and whether two hashes met.
    #[inline(always)]
    fn update_variables(&mut self, pivot: u32, element: Range<usize>, mask: u32) -> (u32, bool) {
        let (stamp, mut rows, mut may_merge) = (self.stamp, 0, false);
        for at in element {
            let (variable, vertices) = (self.lists[at], &mut *self.vertices);
            let Vertex { start, length, elements, weight, .. } = vertices[variable as usize];
            let list = &mut self.lists[start as usize..(start + length) as usize];
            self.effort_left -= length as isize + 1;
            if length == 0 {
                // A hub.
                rows += weight.unsigned_abs();
                vertices[variable as usize].next = NONE;
                continue;
            }
            let (mut kept, mut degree, mut hash) = (0, 0u64, 0u32);
            for k in 0..elements as usize {
                let other = list[k];
                let outside = vertices[other as usize].mark.saturating_sub(stamp);
                list[kept] = other;
                kept += usize::from(outside > 0);
                degree += u64::from(outside);
                hash = hash.wrapping_add(select_unpredictable(outside > 0, other, 0));
            }
            let kept_elements = kept;
            for k in elements as usize..list.len() {
                let other = list[k];
                let weight = vertices[other as usize].weight.max(0) as u32;
                list[kept] = other;
                kept += usize::from(weight > 0);
                degree += u64::from(weight);
                hash = hash.wrapping_add(select_unpredictable(weight > 0, other, 0));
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
    fn merge_twins(&mut self, element: Range<usize>) {
        let (vertices, lists) = (&mut *self.vertices, &*self.lists);
        let list = |vertex: &Vertex| &lists[vertex.list()];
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
}
