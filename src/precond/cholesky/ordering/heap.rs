//! A binary heap of vertices whose keys can rise.

use crate::host::Buffer;

pub(super) struct Heap {
    /// Each is a key above a vertex.
    items: Buffer<i64>,
    positions: Buffer<u32>,
}

impl Heap {
    pub fn new(vertices: usize) -> Self {
        Self { items: Buffer::default(), positions: Buffer::zeroed(vertices) }
    }

    pub fn clear(&mut self) {
        self.items.clear();
    }

    #[inline]
    pub fn push(&mut self, vertex: u32, key: i32) {
        self.items.push(0);
        self.lift(self.items.len() - 1, i64::from(key) << 32 | i64::from(vertex));
    }

    /// The vertex is in the heap.
    #[inline]
    pub fn raise(&mut self, vertex: u32, by: i32) {
        let position = self.positions[vertex as usize] as usize;
        self.lift(position, self.items[position] + (i64::from(by) << 32));
    }

    /// Takes out a vertex with the largest key.
    #[inline]
    pub fn pop(&mut self) -> Option<u32> {
        let (top, last) = (*self.items.first()?, self.items.len() - 1);
        let mut hole = 0;
        while 2 * hole + 2 <= last {
            let child =
                2 * hole + 1 + usize::from(self.items[2 * hole + 2] >> 32 > self.items[2 * hole + 1] >> 32);
            self.put(hole, self.items[child]);
            hole = child;
        }
        if hole < last {
            self.lift(hole, self.items[last]);
        }
        self.items.truncate(last);
        Some(top as u32)
    }

    #[inline]
    fn lift(&mut self, mut hole: usize, item: i64) {
        while hole > 0 && self.items[(hole - 1) / 2] >> 32 < item >> 32 {
            self.put(hole, self.items[(hole - 1) / 2]);
            hole = (hole - 1) / 2;
        }
        self.put(hole, item);
    }

    #[inline]
    fn put(&mut self, position: usize, item: i64) {
        self.items[position] = item;
        self.positions[item as u32 as usize] = position as u32;
    }
}
