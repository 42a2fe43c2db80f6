//! Nodes: two or three consecutive rows with the same columns, as the unknowns of a mesh point have.
//!
//! A slice of eight nodes has one index for each column of a node, and fetches x once for all its
//! rows. Nodes need not be aligned or of one size, so a mesh with eliminated supports has them too.

use std::array::from_fn;
use std::ops::Range;

use super::{HEIGHT, LONG};
use crate::kernel::{Real, Scaled};

const MOST_ROWS: usize = 3;
/// Shorter rows gain nothing, and longer ones would pad the others.
const LENGTHS: Range<usize> = 4..LONG;
/// Columns whose factors are fetched together.
const STRETCH: usize = 64;

/// The nodes of `rows` that fill whole slices: for two rows and for three, the first row of each,
/// counted from the start of `rows`, in the order of their lengths.
pub(super) fn find<V: Real>(matrix: &Scaled<'_, V>, rows: Range<usize>) -> [Vec<u16>; 2] {
    let (matrix, mut found, mut row) = (matrix.rows, [Vec::new(), Vec::new()], rows.start);
    // The length and the last column tell most rows apart.
    let outline = |row: usize| {
        let (start, end) = (matrix.offsets[row], matrix.offsets[row + 1]);
        (end - start, matrix.columns.get(end.wrapping_sub(1)))
    };
    while row + 1 < rows.end {
        let own = outline(row);
        let is_alike = |&other: &usize| outline(other) == own && matrix.row(other).0 == matrix.row(row).0;
        let depth = match 1 + (row + 1..rows.end).take(4).take_while(is_alike).count() {
            4 => 2,
            alike => alike.min(MOST_ROWS),
        };
        if depth > 1 && LENGTHS.contains(&matrix.own_row(row).0.len()) {
            // Blocks that are mostly stored zeros are cheaper as single rows, which drop them.
            let values = &matrix.values[matrix.offsets[row]..matrix.offsets[row + depth]];
            if 3 * values.iter().filter(|&&value| value != V::ZERO).count() >= 2 * values.len() {
                found[depth - 2].push((row - rows.start) as u16);
            }
        }
        row += depth;
    }
    for nodes in &mut found {
        nodes.sort_by_cached_key(|&node| matrix.own_row(rows.start + usize::from(node)).0.len());
        nodes.drain(..nodes.len() % HEIGHT);
    }
    found
}

/// Sets the values of the nodes whose first rows are `firsts`, of which the last is the longest. Padding and a
/// unit diagonal become zeros. `upcoming` are the first rows of the next slice, which is asked for meanwhile.
#[inline(always)]
pub(super) fn fill<T: Real, V: Real>(
    matrix: &Scaled<'_, V>,
    [firsts, upcoming]: [[usize; HEIGHT]; 2],
    depth: usize,
    slots: &mut [[T; HEIGHT]],
) {
    let columns: [&[u32]; HEIGHT] = from_fn(|lane| &matrix.rows.columns[matrix.own_span(firsts[lane])]);
    // Each row is rounded as it lies, with vector instructions, and then the slice is turned over.
    let (mut scales, mut rounded) = ([0.0; STRETCH], [[[T::ZERO; STRETCH]; HEIGHT]; MOST_ROWS]);
    let width = columns[HEIGHT - 1].len();
    for start in (0..width).step_by(STRETCH) {
        for (lane, first) in firsts.into_iter().enumerate() {
            if start == 0 {
                matrix.rows.prefetch_node(upcoming[lane], depth);
            }
            let pairs = scales.iter_mut().zip(columns[lane].get(start..).unwrap_or_default());
            pairs.for_each(|(scale, &column)| *scale = matrix.column_factor(column as usize));
            for (row, rounded) in (first..).zip(&mut rounded[..depth]) {
                let values = matrix.rows.values[matrix.own_span(row)].get(start..).unwrap_or_default();
                let (factor, out) = (matrix.row_factor(row), &mut rounded[lane]);
                *out = [T::ZERO; STRETCH];
                for ((out, value), scale) in out.iter_mut().zip(values).zip(&scales) {
                    *out = T::of(factor * value.wide() * scale);
                }
            }
        }
        for (d, rounded) in rounded[..depth].iter().enumerate() {
            for k in (0..STRETCH.min(width - start)).step_by(HEIGHT) {
                let square: [[T; HEIGHT]; HEIGHT] = from_fn(|step| from_fn(|lane| rounded[lane][k + step]));
                for (slot, lanes) in (start + k..width).zip(square) {
                    slots[slot * depth + d] = lanes;
                }
            }
        }
    }
    for lane in (0..HEIGHT).filter(|_| matrix.unit_diagonal) {
        // A sorted row has the node's own columns side by side, after the lower ones.
        let (first, columns) = (firsts[lane] as u32, columns[lane]);
        let lower = columns.iter().map(|&column| u32::from(column < first)).sum::<u32>() as usize;
        for (d, own) in (first..).take(depth).enumerate() {
            let expected = (columns.get(lower + d) == Some(&own)).then_some(lower + d);
            if let Some(k) = expected.or_else(|| columns.iter().position(|&column| column == own)) {
                slots[k * depth + d][lane] = T::ZERO;
            }
        }
    }
}
