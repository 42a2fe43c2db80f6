//! The symmetry test.

use super::Intake;
use crate::Result;
use crate::error::refuse;
use crate::kernel::{Rows, mirror_hash};
use crate::parallel::Ranks;

/// The largest |aᵢⱼ − aⱼᵢ|/√|aᵢᵢ·aⱼⱼ| that counts as rounding noise.
const NOISE: f64 = 1e-10;

#[inline]
fn compare(shown: impl FnOnce() -> [u64; 2], [value, image]: [f64; 2], scales: [f64; 2]) -> Result<()> {
    if (value - image).abs() * scales[0] * scales[1] > NOISE {
        let [i, j] = shown();
        refuse!(
            Unsymmetric,
            "the matrix is not symmetric: row {i}, column {j} holds {value:e}, but row {j}, column {i} holds {image:e}"
        );
    }
    Ok(())
}

pub(super) struct Test<'a> {
    pub intake: &'a Intake<'a>,
    pub rows: Rows<'a, f64>,
    /// 1/√|aᵢᵢ| with ghosts; zero for a row without couplings, whose column may have been kept.
    pub scale: &'a [f64],
}

impl Test<'_> {
    /// Compares the entries on one side of the diagonal with their images. Returns how many more
    /// nonzeros the other side has than were met as images.
    fn compare_side(&self, upper: bool) -> Result<isize> {
        let numbers = |indices: [usize; 2]| indices.map(|index| self.intake.shown(index));
        let parts = self.intake.partition.map_parts((), |_, rows, ()| {
            let mut unmet = 0;
            for row in rows {
                let (columns, values) = self.rows.own_row(row);
                for (&column, &value) in
                    columns.iter().zip(values).filter(|&(&column, _)| column as usize != row)
                {
                    let column = column as usize;
                    if (column > row) == upper {
                        let image = self.rows.find(column, row).unwrap_or(0.0);
                        let shown = || numbers([row, column]);
                        compare(shown, [value, image], [self.scale[row], self.scale[column]])?;
                        unmet -= isize::from(image != 0.0);
                    } else {
                        unmet += isize::from(value != 0.0);
                    }
                }
            }
            Ok(unmet)
        });
        parts.into_iter().sum()
    }

    /// Tests this rank's own block entry by entry.
    pub fn own_block(&self) -> Result<()> {
        if self.compare_side(true)? != 0 {
            self.compare_side(false)?;
        }
        Ok(())
    }

    /// Whether the hashes of the entries that couple ranks cancel. Collective.
    fn couplings_cancel(&self, ranks: &Ranks) -> bool {
        let (halo, width, mut sum) = (&self.intake.halo, self.rows.width, 0u64);
        for row in 0..width {
            for (ghost, value) in self.rows.ghost_pairs(row).filter(|&(_, value)| value != 0.0) {
                let (i, j) = (halo.global(row), halo.global(width + ghost));
                let hash = mirror_hash(i as u32, j as u32, value);
                sum = if i < j { sum.wrapping_add(hash) } else { sum.wrapping_sub(hash) };
            }
        }
        // In two halves, which sum exactly as floating-point numbers.
        let [low, high] = ranks.count([sum as u32, (sum >> 32) as u32].map(|half| half as usize));
        (low as u64).wrapping_add((high as u64) << 32) == 0
    }

    /// Tests the entries that couple ranks. Collective.
    pub fn couplings(&self, ranks: &Ranks) -> Result<()> {
        if ranks.is_serial() || self.couplings_cancel(ranks) {
            return Ok(());
        }
        let (halo, width) = (&self.intake.halo, self.rows.width);
        let mut outboxes = ranks.outboxes::<[u64; 4]>();
        for row in 0..width {
            for (ghost, value) in self.rows.ghost_pairs(row) {
                let column = halo.global(width + ghost);
                outboxes[halo.ownership().owner(column)].push([
                    column,
                    halo.global(row),
                    value.to_bits(),
                    self.scale[row].to_bits(),
                ]);
            }
        }
        for &[row, column, image, column_scale] in ranks.deliver(outboxes).0.iter() {
            let (own, image) = (halo.local(row) as usize, f64::from_bits(image));
            let columns = self.rows.row(own).0;
            let place = columns.binary_search_by_key(&column, |&other| halo.global(other as usize));
            let value = place.map_or(0.0, |place| self.rows.row(own).1[place]);
            let base = self.intake.base as u64;
            compare(
                || [row + base, column + base],
                [value, image],
                [self.scale[own], f64::from_bits(column_scale)],
            )?;
        }
        Ok(())
    }
}
