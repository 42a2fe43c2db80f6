//! The value half of intake: faults, symmetry, fixed rows, sign and scale.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::Intake;
use super::symmetry;
use crate::error::refuse;
use crate::host::Buffer;
use crate::kernel::{Isa, Rows, jacobi_factors, row_sums};
use crate::parallel::Ranks;
use crate::{Result, Storage};

/// A penalty row's other entries sum to less than this share of its diagonal …
const PENALTY_SHARE: f64 = 1e-10;
/// … and each is below this after Jacobi scaling, which tells it from a row that is merely scaled up.
const PENALTY_COUPLING: f64 = 1e-5;

/// Rows that the scan takes together. Only a chunk with an unusual row is gone through one by one.
const CHUNK: usize = 128;

/// A row that is solved directly.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct FixedRow {
    pub row: usize,
    pub diagonal: f64,
}

/// What becomes of the rows that look like penalties.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Penalties {
    Fixed,
    /// Those with this sign stay in the system.
    Released {
        sign: f64,
    },
}

pub(crate) struct Analysis {
    /// 1/√|aᵢᵢ| for free rows and 0 for fixed ones, with ghosts. Scaling by it is all that is
    /// needed to take the fixed rows and their columns out of the system.
    pub scale: Buffer<f64>,
    /// Rows with nothing off the diagonal.
    pub decoupled: Buffer<FixedRow>,
    /// Rows whose other entries look negligible; the solver checks that at the end.
    pub penalties: Buffer<FixedRow>,
    pub treatment: Penalties,
    /// The sign of the free rows' diagonal.
    pub sign: f64,
    /// This rank's own block is symmetric to the last bit.
    pub exactly_symmetric: bool,
    /// The largest Σ|aᵢⱼ|/|aᵢᵢ| off the diagonal: Jacobi's eigenvalues lie within this of 1.
    pub radius: f64,
    /// Over all ranks.
    pub nonzeros: usize,
    /// Over all ranks.
    pub fixed_count: usize,
    /// Over all ranks.
    pub penalty_count: usize,
}

#[derive(Default)]
struct Scan {
    hash: u64,
    nonzeros: usize,
    radius: f64,
    /// Rows with a positive diagonal and with a negative one, fixed rows apart.
    signs: [usize; 2],
    decoupled: Buffer<FixedRow>,
    candidates: Buffer<FixedRow>,
}

/// Names what is wrong with a row that looks suspect; a sum that merely overflows is no fault.
#[cold]
fn diagnose(intake: &Intake<'_>, rows: Rows<'_, f64>, row: usize) -> Result<()> {
    if let Some((column, value)) = rows.pairs(row).find(|(_, value)| !value.is_finite()) {
        let (i, j) = (intake.shown(row), intake.shown(column));
        let (i, j) = match intake.storage {
            Storage::Upper => (i.min(j), i.max(j)),
            Storage::Lower => (i.max(j), i.min(j)),
            _ => (i, j),
        };
        refuse!(NotFinite, "the entry at row {i}, column {j} is {value}");
    }
    if rows.find(row, row).unwrap_or(0.0) == 0.0 {
        refuse!(ZeroDiagonal, "the diagonal entry of row {} is zero or missing", intake.shown(row));
    }
    Ok(())
}

fn scan(intake: &Intake<'_>, matrix: Rows<'_, f64>, rows: Range<usize>, scale: &mut [f64]) -> Result<Scan> {
    let mut found = Scan::default();
    let (diagonals, others) = (&mut [0.0; CHUNK], &mut [0.0; CHUNK]);
    for (first, scale) in rows.step_by(CHUNK).zip(scale.chunks_mut(CHUNK)) {
        let (diagonals, others) = (&mut diagonals[..scale.len()], &mut others[..scale.len()]);
        let sums = row_sums(matrix, first, diagonals, others);
        found.hash = found.hash.wrapping_add(sums.hash);
        found.nonzeros += sums.nonzeros;
        let shares = jacobi_factors(Isa::active(), diagonals, others, scale);
        found.radius = found.radius.max(shares.highest);
        if shares.lowest > PENALTY_SHARE && shares.highest.is_finite() {
            found.signs[0] += scale.len() - shares.negative;
            found.signs[1] += shares.negative;
            continue;
        }
        for (k, scale) in scale.iter_mut().enumerate() {
            let (row, diagonal, others) = (first + k, diagonals[k], others[k]);
            if diagonal == 0.0 || !(others + diagonal).is_finite() {
                diagnose(intake, matrix, row)?;
            }
            if others > PENALTY_SHARE * diagonal.abs() {
                found.signs[usize::from(diagonal < 0.0)] += 1;
            } else if others > 0.0 {
                found.candidates.push(FixedRow { row, diagonal });
            } else {
                found.decoupled.push(FixedRow { row, diagonal });
                *scale = 0.0;
            }
        }
    }
    Ok(found)
}

impl Analysis {
    pub fn fixed_rows(&self) -> impl Iterator<Item = &FixedRow> {
        self.decoupled.iter().chain(self.penalties.iter())
    }

    /// An array that is zero in the fixed rows, if there are any.
    pub fn mask(&self) -> Option<&[f64]> {
        (self.fixed_count > 0).then_some(&self.scale)
    }

    /// Collective. `values` are in the order of `intake`. `scale` is any buffer, to be used again.
    pub fn new(
        intake: &Intake<'_>,
        values: &[f64],
        treatment: Penalties,
        mut scale: Buffer<f64>,
        ranks: &Ranks,
    ) -> Result<Self> {
        let rows = Rows { values, ..intake.rows() };
        scale.ensure_len(intake.halo.len());
        let parts = intake.partition.map_parts(&mut *scale, |_, span, scale| scan(intake, rows, span, scale));
        let mut whole = Scan::default();
        for part in parts {
            let part = part?;
            whole.hash = whole.hash.wrapping_add(part.hash);
            whole.nonzeros += part.nonzeros;
            whole.radius = whole.radius.max(part.radius);
            whole.signs = [0, 1].map(|sign| whole.signs[sign] + part.signs[sign]);
            whole.decoupled.extend_from_slice(&part.decoupled);
            whole.candidates.extend_from_slice(&part.candidates);
        }

        intake.halo.complete(ranks, &mut scale);
        let test = symmetry::Test { intake, rows, scale: &scale };
        if whole.hash != 0 {
            test.own_block()?;
        }
        test.couplings(ranks)?;

        let mut penalties = Buffer::default();
        for &candidate in whole.candidates.iter() {
            let row = candidate.row;
            let weak = |(column, value): (usize, f64)| {
                column == row || value.abs() * scale[row] * scale[column] <= PENALTY_COUPLING
            };
            if treatment != (Penalties::Released { sign: candidate.diagonal.signum() })
                && rows.pairs(row).all(weak)
            {
                penalties.push(candidate);
            } else {
                whole.signs[usize::from(candidate.diagonal < 0.0)] += 1;
            }
        }
        penalties.iter().for_each(|penalty: &FixedRow| scale[penalty.row] = 0.0);
        intake.halo.complete(ranks, &mut scale);

        let counts = [whole.signs[0], whole.signs[1], whole.nonzeros, whole.decoupled.len(), penalties.len()];
        let [positive, negative, nonzeros, decoupled_count, penalty_count] = ranks.count(counts);
        let sign = if negative > positive { -1.0 } else { 1.0 };
        if positive.min(negative) > 0 {
            let diagonals = (0..rows.count())
                .filter(|&row| scale[row] > 0.0)
                .filter_map(|row| Some((row, rows.find(row, row)?)));
            if let Some((row, diagonal)) = diagonals.into_iter().find(|(_, diagonal)| sign * diagonal < 0.0) {
                let (row, most) = (intake.shown(row), if sign > 0.0 { "positive" } else { "negative" });
                refuse!(
                    Indefinite,
                    "the matrix is indefinite: the diagonal entry of row {row} is {diagonal:e}, while others are {most}"
                );
            }
        }
        Ok(Self {
            scale,
            decoupled: whole.decoupled,
            penalties,
            treatment,
            sign,
            radius: ranks.max([whole.radius])[0],
            exactly_symmetric: whole.hash == 0,
            nonzeros,
            fixed_count: decoupled_count + penalty_count,
            penalty_count,
        })
    }
}
