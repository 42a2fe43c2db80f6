//! The graph that is ordered. Rows with the same pattern, such as the unknowns of a mesh node, are one vertex.

use super::NONE;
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
        let (vertex_of, leaders) = group_equal_rows(pattern);
        let mut weights = Buffer::<u32>::zeroed(leaders.len());
        vertex_of.iter().for_each(|&vertex| weights[vertex as usize] += 1);

        let room: usize = leaders.iter().map(|&row| pattern.row(row as usize).0.len()).sum();
        let (mut offsets, mut adjacent) =
            (Buffer::with_capacity(leaders.len() + 1), Buffer::with_capacity(room));
        let (mut seen_by, mut imbalance) = (Buffer::filled(leaders.len(), NONE), 0u64);
        offsets.push(0);
        for (vertex, &leader) in (0..).zip(leaders.iter()) {
            let (columns, start) = (pattern.row(leader as usize).0, adjacent.len());
            let (list, mut length) = (adjacent.append_zeros(columns.len()), 0);
            seen_by[vertex as usize] = vertex;
            for &column in columns {
                let other = vertex_of[column as usize];
                list[length] = other;
                length += usize::from(std::mem::replace(&mut seen_by[other as usize], vertex) != vertex);
            }
            imbalance = list[..length].iter().fold(imbalance, |sum, &other| sum ^ edge_hash(vertex, other));
            adjacent.truncate(start + length);
            offsets.push(start + length);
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

/// The group of each row, and the first row of each group. Equal rows hold each other's diagonal, so a row need
/// only look among its own columns.
fn group_equal_rows(pattern: Rows<'_, f64>) -> (Buffer<u32>, Buffer<u32>) {
    let count = pattern.count();
    let (mut group_of, mut leaders) = (Buffer::<u32>::zeroed(count), Buffer::with_capacity(count));
    let mut hashes = Buffer::<u32>::zeroed(count);
    for row in 0..count {
        let columns = pattern.row(row).0;
        let hash = columns.iter().fold(0u32, |sum, &column| sum.wrapping_add(column ^ column << 13));
        hashes[row] = hash;
        let is_twin = |&other: &usize| hashes[other] == hash && pattern.row(other).0 == columns;
        let mut earlier = columns.iter().map(|&column| column as usize).take_while(|&column| column < row);
        let previous = row.checked_sub(1).filter(|_| columns.len() > 1).filter(is_twin);
        group_of[row] = match previous.or_else(|| earlier.find(is_twin)) {
            Some(twin) => group_of[twin],
            None => {
                leaders.push(row as u32);
                leaders.len() as u32 - 1
            }
        };
    }
    (group_of, leaders)
}

/// Items sorted by a small key, and otherwise in the order in which they came.
pub(super) struct Groups {
    starts: Buffer<usize>,
    pub items: Buffer<u32>,
}

impl Groups {
    /// From pairs of key and item.
    pub fn new(keys: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut starts = Buffer::<usize>::zeroed(keys + 2);
        pairs.clone().for_each(|(key, _)| starts[key as usize + 2] += 1);
        (2..keys + 2).for_each(|key| starts[key] += starts[key - 1]);
        let mut items = Buffer::zeroed(starts[keys + 1]);
        pairs.for_each(|(key, item)| {
            items[starts[key as usize + 1]] = item;
            starts[key as usize + 1] += 1;
        });
        Self { starts, items }
    }

    #[inline]
    pub fn of(&self, key: usize) -> &[u32] {
        &self.items[self.starts[key]..self.starts[key + 1]]
    }
}
