//! The graph that is ordered. Rows with the same pattern, such as the unknowns of a mesh node, are one vertex.

use super::NONE;
use super::indices::Groups;
use super::twins::Twins;
use crate::host::Buffer;
use crate::kernel::Rows;

/// An undirected graph without loops.
pub(super) struct Graph {
    pub offsets: Buffer<usize>,
    pub adjacent: Buffer<u32>,
    /// The rows that each vertex stands for.
    pub weights: Buffer<u32>,
}

impl Graph {
    /// The graph, and the vertex of each row.
    pub fn of(pattern: Rows<'_, f64>) -> (Self, Buffer<u32>) {
        let Twins { group_of: vertex_of, groups, distinct } = Twins::of(pattern);
        let mut weights = Buffer::<u32>::zeroed(groups);
        vertex_of.iter().for_each(|&vertex| weights[vertex as usize] += 1);

        let columns = |&row: &u32| pattern.row(row as usize).0;
        let room: usize = distinct.iter().map(|row| columns(row).len()).sum();
        let (mut offsets, mut adjacent) = (Buffer::with_capacity(groups + 1), Buffer::with_capacity(room));
        let (mut seen_by, mut imbalance) = (Buffer::filled(groups, NONE), 0u64);
        let mut list = Buffer::zeroed(groups);
        offsets.push(0);
        for (vertex, rows) in
            (0..).zip(distinct.chunk_by(|&a, &b| vertex_of[a as usize] == vertex_of[b as usize]))
        {
            let (list, seen_by, mut length) = (&mut *list, &mut *seen_by, 0);
            seen_by[vertex as usize] = vertex;
            for row in rows {
                for &column in columns(row) {
                    let other = vertex_of[column as usize];
                    list[length] = other;
                    length += usize::from(std::mem::replace(&mut seen_by[other as usize], vertex) != vertex);
                }
            }
            for &other in &list[..length] {
                imbalance ^= edge_hash(vertex, other);
                adjacent.push(other);
            }
            offsets.push(adjacent.len());
        }
        let graph = Self { offsets, adjacent, weights };
        // A stored zero need not have a mirror image.
        (if imbalance == 0 { graph } else { graph.with_mirror_images() }, vertex_of)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.weights.len()
    }

    #[inline]
    pub fn neighbours(&self, vertex: u32) -> &[u32] {
        &self.adjacent[self.offsets[vertex as usize]..self.offsets[vertex as usize + 1]]
    }

    pub fn vertices(&self) -> std::ops::Range<u32> {
        0..self.len() as u32
    }

    fn with_mirror_images(self) -> Self {
        let edges = self.vertices().flat_map(|from| self.neighbours(from).iter().map(move |&to| (to, from)));
        let mirrored = Groups::new(self.len(), edges);
        let (mut offsets, mut adjacent) =
            (Buffer::filled(1, 0), Buffer::with_capacity(2 * self.adjacent.len()));
        let mut seen_by = Buffer::filled(self.len(), NONE);
        for vertex in self.vertices() {
            let both = self.neighbours(vertex).iter().chain(mirrored.of(vertex as usize));
            adjacent.extend(
                both.filter(|&&other| std::mem::replace(&mut seen_by[other as usize], vertex) != vertex)
                    .copied(),
            );
            offsets.push(adjacent.len());
        }
        Self { offsets, adjacent, weights: self.weights }
    }
}

/// The same for both directions of an edge.
#[inline]
fn edge_hash(a: u32, b: u32) -> u64 {
    let bits = (u64::from(a.min(b)) << 32 | u64::from(a.max(b))).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (bits ^ bits >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}
