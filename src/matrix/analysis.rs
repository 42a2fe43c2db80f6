//! The value half of intake: faults, symmetry, fixed rows, sign and scale.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::Intake;
use super::{diagonal_faults, symmetry};
use crate::Result;
use crate::host::Buffer;
use crate::kernel::{Isa, Rows, jacobi_factors, row_sums};
use crate::parallel::Ranks;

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
    /// Zero if the whole row and its column are, so that any value solves it.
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
    /// The least (|aᵢᵢ| − Σ|aᵢⱼ|)/|aᵢᵢ| over the free rows and columns of all ranks, to a few ε. It is negative
    /// unless the matrix is diagonally dominant, and 1 if no row is free.
    pub dominance: f64,
    /// Over all ranks.
    pub nonzeros: usize,
    /// Over all ranks.
    pub fixed_count: usize,
    /// Over all ranks.
    pub penalty_count: usize,
}

/// What the analysis needs to know of the entries off the diagonal.
#[derive(Default)]
pub(super) struct Couplings {
    /// Σ|aᵢⱼ| for each row.
    pub sums: Buffer<f64>,
    count: usize,
    /// Zero if this rank's own block is symmetric to the last bit.
    hash: u64,
}

/// The diagonal and the couplings of `values`, which are in the order of `intake`, from one pass.
pub(super) fn split(intake: &Intake<'_>, values: &[f64]) -> (Buffer<f64>, Couplings) {
    let matrix = Rows { values, ..intake.rows() };
    let (mut diagonal, mut sums) = (Buffer::zeroed(matrix.count()), Buffer::zeroed(matrix.count()));
    let parts = intake.partition.map_parts((&mut *diagonal, &mut *sums), |_, rows, (diagonal, sums)| {
        row_sums(Isa::active(), matrix, rows.start, diagonal, sums)
    });
    let count = parts.iter().map(|part| part.couplings).sum();
    let hash = parts.iter().fold(0, |hash, part| part.hash.wrapping_add(hash));
    (diagonal, Couplings { sums, count, hash })
}

/// The values that are analysed, with the results of [`split`].
#[derive(Clone, Copy)]
pub(super) struct Values<'a> {
    pub intake: &'a Intake<'a>,
    pub values: &'a [f64],
    pub diagonal: &'a [f64],
    pub couplings: &'a Couplings,
    /// These couplings have passed the symmetry test before.
    pub known_symmetric: bool,
}

#[derive(Default)]
struct Scan {
    radius: f64,
    /// Rows with a positive diagonal and with a negative one, fixed rows apart.
    signs: [usize; 2],
    /// Rows with a zero diagonal: those that have couplings, and those that have none.
    zeros: [usize; 2],
    decoupled: Buffer<FixedRow>,
    candidates: Buffer<FixedRow>,
}

impl Values<'_> {
    pub fn rows(&self) -> Rows<'_, f64> {
        Rows { values: self.values, ..self.intake.rows() }
    }

    /// Sets the Jacobi factors of these rows, and sorts the rows into their kinds.
    fn scan_part(&self, rows: Range<usize>, scale: &mut [f64]) -> Result<Scan> {
        let mut found = Scan::default();
        for (first, scale) in rows.step_by(CHUNK).zip(scale.chunks_mut(CHUNK)) {
            let [diagonals, others] =
                [self.diagonal, &self.couplings.sums].map(|all| &all[first..][..scale.len()]);
            let shares = jacobi_factors(Isa::active(), diagonals, others, scale);
            if shares.lowest > PENALTY_SHARE && shares.highest.is_finite() {
                found.radius = found.radius.max(shares.highest);
                found.signs[0] += scale.len() - shares.negative;
                found.signs[1] += shares.negative;
                continue;
            }
            for (k, scale) in scale.iter_mut().enumerate() {
                let (row, diagonal, others) = (first + k, diagonals[k], others[k]);
                if !(others + diagonal).is_finite() {
                    diagonal_faults::require_finite(self, row)?;
                }
                found.zeros[usize::from(others == 0.0)] += usize::from(diagonal == 0.0);
                if others == 0.0 {
                    found.decoupled.push(FixedRow { row, diagonal });
                    *scale = 0.0;
                    continue;
                }
                found.radius = found.radius.max(others * *scale * *scale);
                if others <= PENALTY_SHARE * diagonal.abs() {
                    found.candidates.push(FixedRow { row, diagonal });
                } else if diagonal != 0.0 {
                    found.signs[usize::from(diagonal < 0.0)] += 1;
                }
            }
        }
        Ok(found)
    }

    fn scan(&self, scale: &mut [f64]) -> Result<Scan> {
        let mut whole = Scan::default();
        for part in self.intake.partition.map_parts(scale, |_, rows, scale| self.scan_part(rows, scale)) {
            let part = part?;
            whole.radius = whole.radius.max(part.radius);
            whole.signs = [0, 1].map(|k| whole.signs[k] + part.signs[k]);
            whole.zeros = [0, 1].map(|k| whole.zeros[k] + part.zeros[k]);
            whole.decoupled.extend_from_slice(&part.decoupled);
            whole.candidates.extend_from_slice(&part.candidates);
        }
        Ok(whole)
    }

    /// The largest Σ|aᵢⱼ|/|aᵢᵢ| over this rank's free rows and free columns. Only the few rows that could set
    /// a new record are summed again.
    fn free_radius(&self, scale: &[f64]) -> f64 {
        let rows = self.rows();
        (0..rows.count()).filter(|&row| scale[row] > 0.0).fold(0.0, |largest, row| {
            let diagonal = self.diagonal[row].abs();
            let mut sum = self.couplings.sums[row];
            if sum > largest * diagonal && rows.pairs(row).any(|(column, _)| scale[column] == 0.0) {
                let free = rows.pairs(row).filter(|&(column, _)| column != row && scale[column] > 0.0);
                sum = free.map(|(_, value)| value.abs()).sum();
            }
            largest.max(sum / diagonal)
        })
    }
}

impl Analysis {
    pub fn fixed_rows(&self) -> impl Iterator<Item = &FixedRow> {
        self.decoupled.iter().chain(self.penalties.iter())
    }

    /// An array that is zero in the fixed rows, if there are any.
    pub fn mask(&self) -> Option<&[f64]> {
        (self.fixed_count > 0).then_some(&self.scale)
    }

    /// Collective. `scale` is any buffer, to be used again. A refusal as unsymmetric comes on all ranks at once.
    pub(super) fn new(
        values: Values<'_>,
        treatment: Penalties,
        mut scale: Buffer<f64>,
        ranks: &Ranks,
    ) -> Result<Self> {
        let (intake, rows, exactly_symmetric) = (values.intake, values.rows(), values.couplings.hash == 0);
        scale.ensure_len(intake.halo.len());
        let mut whole = values.scan(&mut scale)?;
        let [coupled_zeros, empty_rows] = ranks.count(whole.zeros);
        if coupled_zeros > 0 {
            diagonal_faults::refuse_zeros(&values, coupled_zeros, ranks.count(whole.signs), ranks)?;
        }
        if empty_rows > 0 && !(exactly_symmetric && ranks.is_serial()) {
            diagonal_faults::require_empty_columns(&values, ranks)?;
        }
        intake.halo.complete(ranks, &mut scale);
        if !values.known_symmetric {
            symmetry::Test { intake, rows, scale: &scale }.run(exactly_symmetric, ranks)?;
        }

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

        let nonzeros = values.couplings.count + rows.count() - whole.zeros[1];
        let counts = [whole.signs[0], whole.signs[1], nonzeros, whole.decoupled.len(), penalties.len()];
        let [positive, negative, nonzeros, decoupled_count, penalty_count] = ranks.count(counts);
        let sign = if negative > positive { -1.0 } else { 1.0 };
        if positive.min(negative) > 0 {
            diagonal_faults::require_sign(&values, &scale, sign)?;
        }
        let fixed_count = decoupled_count + penalty_count;
        let free_radius = if fixed_count > 0 { values.free_radius(&scale) } else { whole.radius };
        let [radius, free_radius] = ranks.max([whole.radius, free_radius]);
        Ok(Self {
            scale,
            decoupled: whole.decoupled,
            penalties,
            treatment,
            sign,
            radius,
            dominance: 1.0 - free_radius,
            exactly_symmetric,
            nonzeros,
            fixed_count,
            penalty_count,
        })
    }
}
