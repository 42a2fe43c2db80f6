//! The price of a factorisation before any ordering.
//!
//! Nested dissection cuts n rows into about n/V pieces of each size V. A breadth-first search shows how large a
//! separator S such a piece has: it is the surface of the ball of V rows. Each piece takes about S³ multiply-adds
//! and S² entries.

use super::Cost;
use crate::host::Buffer;
use crate::kernel::Rows;

/// The factor on S³ and S², for each factor of e in V.
const PER_SCALE: f64 = 1.4;
/// What the smallest fronts take for each row.
const PER_ROW: Cost = Cost { multiply_adds: 50.0, entries: 20.0 };

/// A guess at [`Symbolic::cost`](super::Symbolic::cost). It reads half of the pattern.
pub(crate) fn estimate(pattern: Rows<'_, f64>) -> Cost {
    let count = pattern.count();
    let mut search = Search {
        pattern,
        levels: Buffer::zeroed(count),
        queue: Buffer::zeroed(count + 1),
        hub_length: 64 + 10 * pattern.entries() / count.max(1),
        read: 0,
        found: 0,
    };
    let mut cost = Cost::default();
    for root in 0..count {
        if search.levels[root] == 0 && 2 * search.read <= count {
            let (per_row, rows) = search.measure_part(root);
            cost.multiply_adds += rows as f64 * per_row.multiply_adds;
            cost.entries += rows as f64 * per_row.entries;
        }
    }
    Cost {
        multiply_adds: PER_SCALE * cost.multiply_adds + PER_ROW.multiply_adds * count as f64,
        entries: PER_SCALE * cost.entries + PER_ROW.entries * count as f64,
    }
}

struct Search<'a> {
    pattern: Rows<'a, f64>,
    /// 0 for a row that has not been found, and otherwise 1 plus its level modulo 3.
    levels: Buffer<u8>,
    queue: Buffer<u32>,
    hub_length: usize,
    read: usize,
    found: usize,
}

impl Search<'_> {
    /// The sums of S³/V and S²/V over the scales of one connected part, and its rows.
    fn measure_part(&mut self, root: usize) -> (Cost, usize) {
        let (first, rows_left) = (self.found, self.levels.len() - self.found);
        (self.queue[first], self.levels[root], self.found) = (root as u32, 1, first + 1);
        let (mut sums, mut level) = (Cost::default(), 1);
        while self.read < self.found {
            if 2 * (self.read - first) > rows_left {
                // The rest is taken to be like the first half.
                self.read = self.levels.len();
                return (sums, rows_left);
            }
            level = level % 3 + 1;
            let (before, volume) = ((self.read - first) as f64, (self.found - first) as f64);
            let surface = self.read_level(level);
            // A ball that is mostly surface lies in a network, where an ordering does far better than such a cut.
            let surface = surface / (1.0 + 3.0 * (surface / volume).powi(2));
            let pieces = (volume - before) / (volume * volume);
            sums.multiply_adds += pieces * surface.powi(3);
            sums.entries += pieces * surface.powi(2);
        }
        (sums, self.found - first)
    }

    /// Finds the level `next`, and returns the rows that separate it from those before.
    fn read_level(&mut self, next: u8) -> f64 {
        let (pattern, levels, queue) = (self.pattern, &mut *self.levels, &mut *self.queue);
        let (level, mut found) = (self.read..self.found, self.found);
        let (mut halves, mut entries) = (0, 0);
        let (mut last, mut leads_on, mut finds) = (&[][..], false, false);
        for at in level.clone() {
            pattern.prefetch_upcoming_columns(&queue[at..found]);
            let columns = pattern.row(queue[at] as usize).0;
            // The rows of a node need to be read only once, and are known by their ends.
            if columns.len() > self.hub_length {
                // Any ordering leaves a hub to the last, and the search should not take short cuts through it.
                continue;
            }
            if columns.first() != last.first() || columns.last() != last.last() {
                let before = found;
                (last, leads_on) = (columns, false);
                for &column in columns {
                    let seen = levels[column as usize];
                    levels[column as usize] = std::hint::select_unpredictable(seen == 0, next, seen);
                    queue[found] = column;
                    found += usize::from(seen == 0);
                    leads_on |= (seen == 0) | (seen == next);
                }
                finds = found > before;
            }
            // Where the surface is ragged, a good separator is thinner, and many of its rows find nothing new.
            halves += usize::from(leads_on) + usize::from(finds);
            entries += columns.len();
        }
        (self.read, self.found) = (level.end, found);
        // The levels of a tree are wide, but need no separator: only the edges beyond those of a tree count.
        let cycles = ((entries as f64 - (found - level.end) as f64) / level.len() as f64 - 2.0) / 2.0;
        (halves / 2).min(found - level.end) as f64 * cycles.clamp(0.0, 1.0)
    }
}
