//! Cuts rows into slices.

use std::ops::Range;

use bytemuck::Zeroable;

use super::sharing::Sharing;
use super::{Gather, HEIGHT, LONG, Part, Run, Start, nodes};
use crate::host::Buffer;
use crate::kernel::rounded::Rounded;
use crate::kernel::{Real, Scaled, extremes};
use crate::parallel::{BLOCK, Partition};

/// Rows sorted together. More would pad less, but their part of x would leave the first-level cache.
const SORTED_ROWS: usize = 256;

pub(super) fn part<T: Real, V: Real>(matrix: &Scaled<'_, V>, rows: Range<usize>) -> Part<T> {
    let entries = matrix.rows.offsets[rows.end] - matrix.rows.offsets[rows.start];
    let (part, sharing) = (Part::with_room(rows.clone(), entries), Sharing::new(entries));
    let mut builder = Builder { part, rows: Rounded::new(), width: matrix.rows.width, sharing };
    builder.part.mark_start();
    for block in Partition::blocks(rows.clone()) {
        builder.add_block(matrix, block.clone());
        builder.part.close_block();
    }
    builder.part
}

impl<T: Real> Part<T> {
    fn with_room(rows: Range<usize>, entries: usize) -> Self {
        let (slices, columns) = (rows.len().div_ceil(HEIGHT), (entries + entries / 4) / HEIGHT);
        Self {
            first_block: rows.start / BLOCK,
            reach: 0,
            starts: Buffer::with_capacity(rows.len().div_ceil(BLOCK) + 1),
            runs: Buffer::with_capacity(slices),
            group_sizes: Buffer::default(),
            offsets: Buffer::default(),
            run_values: Buffer::with_capacity(columns),
            gathers: Buffer::with_capacity(slices + 16),
            near: Buffer::with_capacity(columns),
            far: Buffer::with_capacity(columns),
            gather_values: Buffer::with_capacity(columns),
        }
    }

    /// Completes a gather with the columns of its lanes, of which the last is the longest.
    fn add_indices(&mut self, gather: Gather, lanes: [&[u32]; HEIGHT]) {
        let (longest, far_start) = (lanes[HEIGHT - 1], self.far.len());
        let columns = self.far.append_zeros(longest.len());
        for (lane, own) in lanes.into_iter().enumerate() {
            let (filled, padding) = columns.split_at_mut(own.len());
            filled.iter_mut().zip(own).for_each(|(lanes, &column)| lanes[lane] = column);
            // Padding repeats a column of the slice, with a zero value.
            padding.iter_mut().zip(&longest[own.len()..]).for_each(|(lanes, &column)| lanes[lane] = column);
        }
        let (low, high) = extremes(columns.as_flattened());
        let (base, width) = (low.min(high), columns.len() as u32);
        if high - base <= u16::MAX.into() {
            self.near.extend(columns.iter().map(|lanes| lanes.map(|column| (column - base) as u16)));
            self.far.truncate(far_start);
            self.gathers.push(Gather { base, width, kind: Gather::NEAR, ..gather });
        } else {
            self.gathers.push(Gather { base: 0, width, kind: Gather::FAR, ..gather });
        }
        self.note_columns(low, high);
    }

    /// Records that the current block gathers from these columns and those between.
    #[inline]
    fn note_columns(&mut self, low: u32, high: u32) {
        let (number, low, high) = (self.starts.len() - 1, low as usize, high as usize);
        let first_row = (self.first_block + number) * BLOCK;
        self.starts[number].last_column = self.starts[number].last_column.max(high);
        self.reach = self.reach.max(first_row.saturating_sub(low)).max(high.saturating_sub(first_row));
    }

    fn mark_start(&mut self) {
        let (runs, gathers) = (self.runs.len(), self.gathers.len());
        self.starts.push(Start { runs, gathers, slots: self.ends(), ..Zeroable::zeroed() });
    }

    fn close_block(&mut self) {
        let (number, end) = (self.starts.len() - 1, self.ends());
        let start = self.starts[number].slots;
        // Far slices, long rows and nodes all have more values than near indices.
        self.starts[number].is_alike = (end.near - start.near == end.values - start.values).into();
        self.mark_start();
    }
}

/// How many times three consecutive columns stand at both ends of a row.
fn outer_triples(columns: &[u32]) -> i32 {
    let is_triple = |three: &[u32]| three[1] == three[0] + 1 && three[2] == three[0] + 2;
    let ends = columns.chunks_exact(3).zip(columns.rchunks_exact(3)).take(columns.len() / 6);
    ends.take_while(|&(first, last)| is_triple(first) && is_triple(last)).count() as i32
}

/// The lanes of the gathers that take a `window` of rows, whose `offsets` make each shorter than [`LONG`].
/// Sorting removes the padding, and makes the length of the inner loop predictable.
#[inline]
fn sorted_slices(window: &[u16], offsets: &[usize]) -> impl Iterator<Item = [u16; HEIGHT]> + use<> {
    let length = |row: u16| offsets[usize::from(row) + 1] - offsets[usize::from(row)];
    let mut places = [0u16; LONG + 1];
    let longest = window.iter().map(|&row| length(row)).inspect(|&length| places[length + 1] += 1).max();
    (1..=longest.unwrap_or(0)).for_each(|length| places[length] += places[length - 1]);
    let mut sorted = [0; SORTED_ROWS];
    for &row in window {
        let place = &mut places[length(row)];
        sorted[usize::from(*place)] = row;
        *place += 1;
    }
    let (count, padded) = (window.len(), window.len().next_multiple_of(HEIGHT));
    (count..padded).for_each(|lane| sorted[lane] = sorted[count - 1]);
    let slices: [[u16; HEIGHT]; SORTED_ROWS / HEIGHT] = bytemuck::cast(sorted);
    slices.into_iter().take(padded / HEIGHT)
}

fn lane_bits(is_set: impl Fn(usize) -> bool) -> u8 {
    (0..HEIGHT).fold(0, |bits, lane| bits | u8::from(is_set(lane)) << lane)
}

struct Builder<T: Real> {
    part: Part<T>,
    /// The current block.
    rows: Rounded<T>,
    width: usize,
    sharing: Sharing,
}

impl<T: Real> Builder<T> {
    fn add_block<V: Real>(&mut self, matrix: &Scaled<'_, V>, rows: Range<usize>) {
        let mut in_node = [false; BLOCK];
        for (nodes, depth) in nodes::find(matrix, rows.clone()).iter().zip(2..) {
            let slices = nodes.as_chunks::<HEIGHT>().0;
            for (number, &firsts) in slices.iter().enumerate() {
                self.add_nodes(
                    matrix,
                    rows.start,
                    [firsts, *slices.get(number + 1).unwrap_or(&firsts)],
                    depth,
                );
                firsts.iter().for_each(|&first| in_node[first.into()..][..depth].fill(true));
            }
        }
        self.rows.load(matrix, rows.clone(), |row| !in_node[row]);
        let (mut loose, mut count, first_run) = ([0u16; BLOCK], 0, self.part.runs.len());
        for first in (0..rows.len()).step_by(HEIGHT) {
            let free = first + HEIGHT <= rows.len() && in_node[first..][..HEIGHT] == [false; HEIGHT];
            if free && self.add_run(first, rows.start + first) {
                continue;
            }
            for row in (first..rows.len().min(first + HEIGHT)).filter(|&row| !in_node[row]) {
                if self.rows.len(row) >= LONG {
                    self.add_long_row(row);
                } else {
                    loose[count] = row as u16;
                    count += 1;
                }
            }
        }
        let runs = &mut self.part.runs[first_run..];
        self.sharing.group(runs, self.part.group_sizes.append_zeros(runs.len()));
        for window in loose[..count].chunks(SORTED_ROWS) {
            sorted_slices(window, &self.rows.offsets).for_each(|rows| self.add_gather(rows));
        }
    }

    /// Adds the eight rows from `first` as a run, if all lie on the diagonals of the longest.
    fn add_run(&mut self, first: usize, matrix_row: usize) -> bool {
        let Self { part, rows, .. } = self;
        let model_lane = (0..HEIGHT).max_by_key(|lane| rows.len(first + lane)).unwrap_or(0);
        let model = rows.row(first + model_lane).0;
        // Column of lane 0 on the same diagonal.
        let origin = |column: u32, lane: usize| column.wrapping_sub(lane as u32);
        let neighbour = model_lane ^ 1;
        let hopeful = rows.row(first + neighbour).0.last().is_none_or(|&column| {
            model.iter().any(|&other| origin(other, model_lane) == origin(column, neighbour))
        });
        if !hopeful
            || model.len() >= LONG
            || model.iter().any(|&column| origin(column, model_lane) as usize + HEIGHT > self.width)
        {
            return false;
        }

        let start = part.run_values.len();
        let slice = part.run_values.append_zeros(model.len());
        for lane in 0..HEIGHT {
            let (columns, values) = rows.row(first + lane);
            let differences =
                columns.iter().zip(model).map(|(&own, &other)| origin(own, lane) ^ origin(other, model_lane));
            if differences.fold(0, |bits, more| bits | more) == 0 {
                slice.iter_mut().zip(values).for_each(|(lanes, &value)| lanes[lane] = value);
                continue;
            }
            let mut diagonals = model.iter().zip(slice.iter_mut());
            for (&column, &value) in columns.iter().zip(values) {
                match diagonals.find(|(other, _)| origin(**other, model_lane) == origin(column, lane)) {
                    Some((_, lanes)) => lanes[lane] = value,
                    None => {
                        part.run_values.truncate(start);
                        return false;
                    }
                }
            }
        }

        let offsets =
            model.iter().map(|&column| origin(column, model_lane).wrapping_sub(matrix_row as u32) as i32);
        let recent = part.runs.iter().rev().take(3).find(|run| {
            part.offsets[run.offsets as usize..][..run.width.into()].iter().copied().eq(offsets.clone())
        });
        let offsets = recent.map(|run| run.offsets).unwrap_or_else(|| {
            part.reach =
                offsets.clone().fold(part.reach, |reach, offset| reach.max(offset.unsigned_abs() as usize));
            part.offsets.extend(offsets);
            part.offsets.push(outer_triples(model));
            (part.offsets.len() - model.len() - 1) as u32
        });
        let width = model.len() as u16;
        let values = self.sharing.settle(&mut self.part.run_values, start);
        let is_whole = |row: usize| self.rows.is_whole(row) && self.rows.len(row) == usize::from(width);
        let whole = lane_bits(|lane| is_whole(first + lane));
        self.part.runs.push(Run { slice: (first / HEIGHT) as u8, whole, width, offsets, values });
        true
    }

    fn add_gather(&mut self, rows: [u16; HEIGHT]) {
        let mut columns: [&[u32]; HEIGHT] = Default::default();
        let slots = self.part.gather_values.append_zeros(self.rows.len(rows[HEIGHT - 1].into()));
        for (lane, row) in rows.into_iter().enumerate() {
            let values;
            (columns[lane], values) = self.rows.row(row.into());
            slots.iter_mut().zip(values).for_each(|(lanes, &value)| lanes[lane] = value);
        }
        let whole = lane_bits(|lane| self.rows.is_whole(rows[lane].into()));
        self.part.add_indices(Gather { rows, whole, depth: 1, ..Zeroable::zeroed() }, columns);
    }

    fn add_nodes<V: Real>(
        &mut self,
        matrix: &Scaled<'_, V>,
        block_start: usize,
        this_and_next: [[u16; HEIGHT]; 2],
        depth: usize,
    ) {
        let firsts = this_and_next.map(|rows| rows.map(|row| block_start + usize::from(row)));
        let columns = firsts[0].map(|first| matrix.rows.own_row(first).0);
        let width = columns[HEIGHT - 1].len();
        let gather =
            Gather { rows: this_and_next[0], width: width as u32, depth: depth as u16, ..Zeroable::zeroed() };
        nodes::fill(matrix, firsts, depth, self.part.gather_values.append_zeros(depth * width));
        self.part.add_indices(gather, columns);
    }

    fn add_long_row(&mut self, row: usize) {
        let (columns, values) = self.rows.row(row);
        let width = columns.len().div_ceil(HEIGHT);
        let (filled, padding) =
            self.part.far.append_zeros(width).as_flattened_mut().split_at_mut(columns.len());
        filled.copy_from_slice(columns);
        padding.fill(columns[0]);
        let (low, high) = extremes(columns);
        self.part.note_columns(low, high);
        self.part.gather_values.append_zeros(width).as_flattened_mut()[..values.len()]
            .copy_from_slice(values);
        let rows = [row as u16; HEIGHT];
        self.part.gathers.push(Gather {
            rows,
            width: width as u32,
            kind: Gather::LONG_ROW,
            depth: 1,
            ..Zeroable::zeroed()
        });
    }
}
