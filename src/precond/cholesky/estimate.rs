//! The price of a factorisation before any ordering.

use super::{Cost, NONE};
use crate::host::Buffer;
use crate::kernel::Rows;

/// A guess at [`Symbolic::cost`](super::Symbolic::cost), from the widths of breadth-first levels.
pub(crate) fn estimate(pattern: Rows<'_, f64>) -> Cost {
    let count = pattern.count();
    let (mut levels, mut queue) = (Buffer::filled(count, NONE), Buffer::with_capacity(count));
    let mut cost = Cost { multiply_adds: 0.0, entries: 16.0 * count as f64 };
    for root in 0..count {
        if levels[root] != NONE {
            continue;
        }
        queue.clear();
        queue.push(root as u32);
        levels[root] = 0;
        let mut next = 0;
        while let Some(&row) = queue.get(next) {
            next += 1;
            for &column in pattern.row(row as usize).0 {
                if levels[column as usize] == NONE {
                    levels[column as usize] = levels[row as usize] + 1;
                    queue.push(column);
                }
            }
        }
        let rows = queue.len() as f64;
        let width = rows / f64::from(levels[queue[next - 1] as usize] + 1);
        cost.multiply_adds += 4.0 * width.powi(3) + 10.0 * rows * width;
        cost.entries += 4.0 * width * width + 20.0 * rows;
    }
    cost
}
