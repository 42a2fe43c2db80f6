//! Filling a front: the matrix's own entries, then the updates of its children.

use std::ops::Range;

use super::{Front, Line, Shape, Strips, height, on_lines};
use crate::kernel::isa::vectorised;
use crate::kernel::simd::{Vector, prefetch};
use crate::kernel::{Real, Scaled};

/// The lines that are cleared and filled together, so that they stay in the second-level cache.
const LINES_AT_ONCE: usize = 4096;

/// A front that has been eliminated.
#[derive(Clone, Copy)]
pub(crate) struct Child<'a> {
    pub shape: Shape,
    pub update: &'a [Line],
    /// Where its rows after the pivots stand in the parent, ascending.
    pub places: &'a [u32],
}

impl<T: Real> Front<'_, T> {
    /// Sets the panel to the columns of `matrix` that come first in `order`, with a unit diagonal. The front's other
    /// rows are `below`. `offsets` is working space for each row of the matrix, which starts as zeros.
    pub fn set_columns(
        &mut self,
        matrix: &Scaled<'_, f64>,
        order: &[u32],
        below: &[u32],
        offsets: &mut [usize],
    ) {
        let (strips, shape) = (self.strips, self.strips.shape);
        let pivots = &order[..shape.pivots];
        let lines = shape.panel_lines::<T>();
        self.crew.share(0..lines, LINES_AT_ONCE, 8 * lines, |lines| {
            // SAFETY: these lines are in the panel, and no other thread has them.
            unsafe { strips.panel::<Line>(0).add(lines.start).write_bytes(0, lines.len()) }
        });
        // SAFETY: this front has the panel to itself.
        let panel = unsafe { std::slice::from_raw_parts_mut(strips.panel, lines * height::<T>()) };
        let offset = |place: usize| {
            shape.panel_start::<T>(place / height::<T>()) * height::<T>() + place % height::<T>()
        };
        pivots
            .iter()
            .chain(below)
            .enumerate()
            .for_each(|(place, &row)| offsets[row as usize] = offset(place));
        let scales = &matrix.column_scale[..offsets.len()];
        for (column, &pivot) in pivots.iter().enumerate() {
            ask_for_upcoming(matrix, &order[column..]);
            let ((rows, values), factor) =
                (matrix.rows.row(pivot as usize), matrix.row_factor(pivot as usize));
            let (target, diagonal) =
                (&mut panel[column * height::<T>()..], std::mem::take(&mut offsets[pivot as usize]));
            // What lies above the diagonal lands on it, which spares a branch that nothing could predict.
            for (&row, value) in rows.iter().zip(values) {
                target[diagonal.max(offsets[row as usize])] = T::of(factor * value * scales[row as usize]);
            }
            target[diagonal] = T::ONE;
        }
        draw_probes::<T>(self.isa, strips, pivots);
    }

    /// Sets the update to zero, and adds the children's updates to the whole front.
    pub fn add_children<'c>(&mut self, children: impl Iterator<Item = Child<'c>> + Clone + Sync) {
        let (isa, strips, shape) = (self.isa, self.strips, self.strips.shape);
        let step = if shape.rows < 256 { usize::MAX / 4 } else { LINES_AT_ONCE.div_ceil(shape.rows) };
        let lines = shape.rows * shape.strips::<T>();
        self.crew.share(0..strips.probes(), step.min(strips.probes()), 4 * lines, |own| {
            let start = shape.update_start::<T>(own.start);
            let end = if own.end == strips.probes() {
                shape.update_lines::<T>()
            } else {
                shape.update_start::<T>(own.end)
            };
            // SAFETY: these are the update's lines for the strips that this thread has, and the spare line.
            unsafe { strips.update::<Line>(strips.probes()).add(start).write_bytes(0, end - start) };
            children.clone().for_each(|child| add_child::<T>(isa, strips, own.clone(), &child));
        });
    }
}

/// The order of elimination jumps about in the matrix.
#[inline(always)]
fn ask_for_upcoming(matrix: &Scaled<'_, f64>, order: &[u32]) {
    if let (Some(&soon), Some(&later)) = (order.get(6), order.get(12)) {
        let rows = matrix.rows;
        prefetch(rows.offsets.as_ptr().wrapping_add(later as usize));
        prefetch(matrix.row_scale.as_ptr().wrapping_add(later as usize));
        let (columns, values) = rows.row(soon as usize);
        for entry in (0..columns.len().min(128) + 7).step_by(8) {
            prefetch(columns.as_ptr().wrapping_add(entry));
            prefetch(values.as_ptr().wrapping_add(entry));
        }
    }
}

vectorised! {
    /// Gives each pivot numbers of variance 1 that depend on its row in the matrix alone, and the other rows zeros.
    fn draw_probes<T, V, W>(strips: Strips<T>, pivots: &[u32]) {
        // SAFETY: the update starts with a line for each row.
        let probes = unsafe { std::slice::from_raw_parts_mut(strips.update, strips.shape.rows * height::<T>()) };
        let (drawn, rest) = probes.split_at_mut(pivots.len() * height::<T>());
        for (line, &row) in drawn.chunks_exact_mut(height::<T>()).zip(pivots) {
            for (lane, probe) in line.iter_mut().enumerate() {
                let bits = (row << 4 | lane as u32).wrapping_add(1).wrapping_mul(0x9e37_79b1);
                let bits = (bits ^ bits >> 15).wrapping_mul(0x85eb_ca6b);
                let bits = (bits ^ bits >> 13).wrapping_mul(0xc2b2_ae35);
                *probe = T::of(f64::from(bits as i32 as f32 * (1.732_050_8 / 2_147_483_648.0)));
            }
        }
        rest.fill(T::ZERO);
    }
}

vectorised! {
    /// Adds what falls in the strips `own`. Whoever has the first strip also adds the probes.
    fn add_child<T, V, W>(strips: Strips<T>, own: Range<usize>, child: &Child<'_>) {
        on_lines!(add_runs::<T, V, W>(strips, own, child))
    }
}

/// A run is rows that are consecutive, and in one strip, in both fronts. Each column of it takes one shifted load,
/// which a multiplication by ones and zeros trims.
#[inline(always)]
fn add_runs<T: Real, X: Vector<Scalar = T>>(parent: Strips<T>, own: Range<usize>, child: &Child<'_>) {
    let (Child { shape, update, places }, height) = (*child, X::LANES);
    assert!(shape.pivots > 0 && shape.pivots.checked_add(places.len()) == Some(shape.rows));
    assert!(update.len() == shape.update_lines::<T>());
    let ascends = places.iter().zip(&places[1.min(places.len())..]).fold(true, |all, (a, b)| all & (a < b));
    assert!(ascends && places.last().is_none_or(|&last| (last as usize) < parent.shape.rows));
    let before = |row: usize| places.partition_point(|&place| (place as usize) < row);
    let (mut first, end) = match own.len() == parent.probes() {
        true => (0, places.len()),
        false => (before(own.start * height), before(own.end * height)),
    };
    let in_panel = before(parent.shape.pivots);
    let update = update.as_ptr().cast::<X>();
    let mut steps = [T::ZERO; 32];
    steps[16..].fill(T::ONE);

    // SAFETY: the places ascend within the parent, so a run's columns, which go up to its last row, exist in its
    // strip of both fronts. A shifted load stays within a line of the strip, and the update has one on both sides.
    unsafe {
        while first < end {
            let (row, place) = (shape.pivots + first, places[first] as usize);
            let (from_lane, to_lane) = (row % height, place % height);
            let most = (height - from_lane.max(to_lane)).min(end - first);
            let length =
                (1..most).find(|&k| *places.get_unchecked(first + k) as usize != place + k).unwrap_or(most);
            let ones_from = |lane: usize| steps.as_ptr().add(16 - lane);
            let mask = super::minus(X::load(ones_from(to_lane)), X::load(ones_from(to_lane + length)));
            let source =
                update.add(shape.update_start::<T>(row / height)).cast::<T>().add(from_lane).sub(to_lane);
            first += length;
            let split = in_panel.min(first);
            let parts = [
                (parent.panel::<X>(place / height), 0..split),
                (parent.update(place / height), split..first),
            ];
            for (target, columns) in parts {
                for column in columns {
                    let line = target.add(*places.get_unchecked(column) as usize);
                    *line = X::load(source.add(column * height)).mul_add(mask, *line);
                }
            }
        }
        if own.start == 0 {
            for (column, &place) in places.iter().enumerate() {
                let line = parent.update.cast::<X>().add(place as usize);
                *line = (*line).add(*update.add(shape.pivots + column));
            }
        }
    }
}
