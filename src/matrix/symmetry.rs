//! The symmetry test.

use std::hint::select_unpredictable;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::Intake;
use crate::Result;
use crate::error::refuse;
use crate::host::Buffer;
use crate::kernel::{Isa, Rows, mirror_hash, row_sums};
use crate::parallel::{BLOCK, Partition, Ranks};

/// The largest |aᵢⱼ − aⱼᵢ|/√|aᵢᵢ·aⱼⱼ| that counts as rounding noise.
const NOISE: f64 = 1e-10;
/// Scaled entries that round to the same multiple of this differ by noise alone. With a round factor,
/// the fractions of common stencils would lie just between two multiples.
const STEP: f64 = 0.988_751_059_801 * NOISE;
/// An entry that rounding moves by more steps than this may go the other way than its image.
const UNSURE: f64 = 0.499;

/// The nearest whole number, without the library call that x86-64 makes for that. Exact below 2⁵¹.
#[inline(always)]
fn whole(number: f64) -> f64 {
    const NO_FRACTION: f64 = (3u64 << 51) as f64;
    (number + NO_FRACTION) - NO_FRACTION
}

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

/// Whether a serial matrix is symmetric to the last bit, by its [hashes](mirror_hash).
pub(super) fn is_exact(intake: &Intake<'_>) -> bool {
    let of_block = |rows: Range<usize>| {
        let [diagonals, others] = &mut [[0.0; BLOCK]; 2];
        row_sums(
            Isa::active(),
            intake.rows(),
            rows.start,
            &mut diagonals[..rows.len()],
            &mut others[..rows.len()],
        )
        .hash
    };
    let parts = intake
        .partition
        .map_parts((), |_, rows, ()| Partition::blocks(rows).map(of_block).fold(0, u64::wrapping_add));
    parts.into_iter().fold(0, u64::wrapping_add) == 0
}

pub(super) struct Test<'a> {
    pub intake: &'a Intake<'a>,
    pub rows: Rows<'a, f64>,
    /// 1/√|aᵢᵢ| with ghosts; zero for a row without couplings, whose column may have been kept.
    pub scale: &'a [f64],
}

impl Test<'_> {
    #[inline(always)]
    fn in_steps(&self, row: usize, column: usize, value: f64) -> f64 {
        value * (self.scale[row] / STEP) * self.scale[column]
    }

    /// What stands for an entry below the diagonal whose rounding is unsure: its image, if that is close.
    #[cold]
    fn stand_in(&self, row: usize, column: usize, steps: f64) -> Option<f64> {
        let image = self.in_steps(column, row, self.rows.find(column, row).unwrap_or(0.0));
        ((image - steps).abs() <= 1.0).then(|| whole(image))
    }

    /// The sum of the rounded entries' hashes above the diagonal, less that below it.
    fn rounded_hash(&self, rows: Range<usize>) -> Option<u64> {
        let mut sum = 0u64;
        for row in rows {
            self.rows.prefetch_after(row..row + 1);
            let (columns, values) = self.rows.own_row(row);
            for (&column, &value) in columns.iter().zip(values) {
                let (steps, side) = (self.in_steps(row, column as usize, value), column.cmp(&(row as u32)));
                let mut rounded = whole(steps);
                let is_sure = (steps - rounded).abs() <= UNSURE;
                if !is_sure && side.is_lt() {
                    rounded = self.stand_in(row, column as usize, steps)?;
                }
                let weight = select_unpredictable(rounded == 0.0, 0, side as i64 as u64);
                sum = sum.wrapping_add(weight.wrapping_mul(mirror_hash(row as u32, column, rounded)));
            }
        }
        Some(sum)
    }

    /// Clears a matrix with the usual noise, or with fixed rows, in one streaming pass. False proves nothing.
    fn rounded_hashes_cancel(&self) -> bool {
        let parts = self.intake.partition.map_parts((), |_, rows, ()| self.rounded_hash(rows));
        parts.into_iter().try_fold(0u64, |sum, part| Some(sum.wrapping_add(part?))) == Some(0)
    }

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

    /// Tests this rank's own block, which is not symmetric to the last bit.
    fn own_block(&self) -> Result<()> {
        if !self.rounded_hashes_cancel() && self.compare_side(true)? != 0 {
            self.compare_side(false)?;
        }
        Ok(())
    }

    /// The sum of the hashes in ghost columns above the diagonal, less that below it.
    fn coupling_hash(&self, rows: Range<usize>) -> u64 {
        let (halo, width, mut sum) = (&self.intake.halo, self.rows.width, 0u64);
        for row in rows.filter(|&row| self.rows.has_ghosts(row)) {
            self.rows.prefetch_after(row..row + 1);
            for (ghost, value) in self.rows.ghost_pairs(row).filter(|&(_, value)| value != 0.0) {
                let (i, j) = (halo.global(row), halo.global(width + ghost));
                let hash = mirror_hash(i as u32, j as u32, value);
                sum = sum.wrapping_add(select_unpredictable(i < j, hash, hash.wrapping_neg()));
            }
        }
        sum
    }

    /// Whether the hashes of the entries that couple ranks cancel. Collective.
    fn couplings_cancel(&self, ranks: &Ranks) -> bool {
        let parts = self.intake.partition.map_parts((), |_, rows, ()| self.coupling_hash(rows));
        let sum = parts.into_iter().fold(0, u64::wrapping_add);
        // In two halves, which sum exactly as floating-point numbers.
        let [low, high] = ranks.count([sum as u32, (sum >> 32) as u32].map(|half| half as usize));
        (low as u64).wrapping_add((high as u64) << 32) == 0
    }

    /// Gives the same verdict on all ranks. `is_exact` says that this rank's own block needs no test.
    pub fn run(&self, is_exact: bool, ranks: &Ranks) -> Result<()> {
        let own = if is_exact { Ok(()) } else { self.own_block() };
        ranks.agree(own.and(self.couplings(ranks)))
    }

    /// Tests the entries that couple ranks. Collective.
    fn couplings(&self, ranks: &Ranks) -> Result<()> {
        if ranks.is_serial() || self.couplings_cancel(ranks) {
            return Ok(());
        }
        for &Crossing { row, column, values, cargo } in
            crossings(self.intake, self.rows, self.scale, ranks).iter()
        {
            let shown = || [self.intake.shown(row as usize), column + self.intake.base as u64];
            compare(shown, values, [self.scale[row as usize], cargo])?;
        }
        Ok(())
    }
}

/// A place in one of this rank's rows whose mirror image another rank stores.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Crossing {
    /// Local.
    pub row: u64,
    /// Global.
    pub column: u64,
    /// The entry and its image.
    pub values: [f64; 2],
    /// What the other rank sent along for the image's row.
    pub cargo: f64,
}

/// Collective. `cargo` has a number for each own row.
pub(super) fn crossings(
    intake: &Intake<'_>,
    rows: Rows<'_, f64>,
    cargo: &[f64],
    ranks: &Ranks,
) -> Buffer<Crossing> {
    let (halo, mut outboxes) = (&intake.halo, ranks.outboxes());
    for (own, &cargo) in cargo[..rows.width].iter().enumerate() {
        for (ghost, image) in rows.ghost_pairs(own) {
            let (row, column) = (halo.global(rows.width + ghost), halo.global(own));
            outboxes[halo.ownership().owner(row)].push(Crossing { row, column, values: [0.0, image], cargo });
        }
    }
    let mut crossings = ranks.deliver(outboxes).0;
    for crossing in crossings.iter_mut() {
        crossing.row = halo.local(crossing.row).into();
        let (columns, values) = rows.row(crossing.row as usize);
        let place = columns.binary_search_by_key(&crossing.column, |&other| halo.global(other as usize));
        crossing.values[0] = place.map_or(0.0, |place| values[place]);
    }
    crossings
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::Lifetime;
    use crate::parallel::Team;
    use crate::{Matrix, Storage};

    const ROWS: usize = 20_000;

    /// Whether the hashes cancel for a tridiagonal matrix, whose `pair(i)` couples rows `i` and `i + 1` once scaled.
    fn cancel(pair: impl Fn(usize) -> [f64; 2]) -> bool {
        let scale: Vec<f64> = (0..ROWS).map(|row| 10f64.powi(row as i32 % 7 * 3 - 9)).collect();
        let couplings = (0..ROWS - 1).flat_map(|i| [(i, i + 1, pair(i)[0]), (i + 1, i, pair(i)[1])]);
        let scaled = couplings.chain((0..ROWS).map(|i| (i, i, 1.0)));
        let (rows, columns, values): (Vec<_>, Vec<_>, Vec<_>) =
            scaled.map(|(i, j, value)| (i, j, value / scale[i] / scale[j])).collect();
        let (matrix, team) = (Matrix::coo(ROWS, 0, &rows, &columns, &values), Team::new(Some(3)));
        let intake = Intake::new(matrix, Storage::Full, Lifetime::OneShot, &Ranks::default(), &team).unwrap();
        assert!(intake.partition.parts() > 1);
        Test { intake: &intake, rows: intake.rows(), scale: &scale }.rounded_hashes_cancel()
    }

    /// Every fifth pair lies on both sides of the point where rounding tips.
    fn noisy(i: usize) -> [f64; 2] {
        let mut random = fastrand::Rng::with_seed(i as u64);
        let steps = f64::from(random.i32(..)) + if i.is_multiple_of(5) { 0.5 } else { random.f64() };
        let noise = if random.bool() { 2e-14 } else { -2e-14 };
        [steps * STEP + noise, steps * STEP - noise]
    }

    #[test]
    fn rounding_clears_the_usual_noise() {
        assert!(cancel(noisy));
        assert!(cancel(|i| if i == 7 { [0.0, 1e-12] } else { noisy(i) }));
    }

    #[test]
    fn the_fractions_of_stencils_need_no_search() {
        for steps in (2..128).map(|parts| 1.0 / f64::from(parts) / STEP) {
            assert!((steps - whole(steps)).abs() < UNSURE, "{steps}");
        }
    }

    #[test]
    fn rounding_clears_no_pair_beyond_the_limit() {
        for (number, faulty) in (0..ROWS - 1).step_by(499).enumerate() {
            let mut pair = noisy(faulty);
            pair[number % 2] += if number % 4 < 2 { 1.01 * NOISE } else { -1.01 * NOISE };
            assert!(!cancel(|i| if i == faulty { pair } else { noisy(i) }), "row {faulty}");
        }
    }
}
