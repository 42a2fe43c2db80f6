//! The pattern half of intake: whatever arrives becomes full, sorted rows without duplicates.

use std::sync::Arc;

use super::Csr;
use super::assembly::{Assembly, assemble, checked_halo};
use super::csr::Array;
use super::descriptor::{Indices, Matrix, Pattern};
use super::entries::Entries;
use super::ordering::Ordering;
use super::survey::Survey;
use super::symmetry;
use crate::error::refuse;
use crate::host::Buffer;
use crate::kernel::{Rows, lacks_locality};
use crate::parallel::{Halo, Partition, Ranks, Team};
use crate::{Result, Storage};

/// Whether the values can change later.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lifetime {
    OneShot,
    Handle,
}

/// This rank's rows, sorted by global column. Their values are not checked yet.
pub(crate) struct Intake<'a> {
    pub csr: Csr<'a, f64>,
    pub halo: Arc<Halo>,
    pub partition: Arc<Partition>,
    pub lifetime: Lifetime,
    /// The matrix is large, and neighbouring rows share few lines of x.
    pub scattered: bool,
    pub base: usize,
    pub storage: Storage,
    /// The triangle was guessed, not declared.
    pub guessed_triangle: bool,
    /// How many values the caller passes.
    pub given_values: usize,
    /// Those of them that come before the first row, in a view of part of a matrix.
    skipped_values: usize,
    separate_diagonal: bool,
    /// `None` if the caller's values are the internal ones.
    assembly: Option<Assembly>,
    /// `None` if the rows are in the caller's order.
    pub ordering: Option<Ordering>,
    /// What each of the caller's rows was multiplied by to make the matrix symmetric, in our order.
    pub row_weights: Option<Buffer<f64>>,
}

/// The columns in local numbering.
fn localised<'a>(
    indices: Indices<'a>,
    entries: &Entries<'_>,
    halo: &Halo,
    team: &Arc<Team>,
) -> Array<'a, u32> {
    fn convert<I: Copy + Into<i64>>(indices: &[I], shift: u64, base: u64, halo: &Halo, out: &mut [u32]) {
        let pairs = out.iter_mut().zip(indices).map(|(out, &index)| (out, index.into() as u64));
        if halo.ghost_count() == 0 {
            pairs.for_each(|(out, index)| *out = (index - shift) as u32);
        } else {
            pairs.for_each(|(out, index)| *out = halo.local(index - base));
        }
    }
    let (base, count) = (entries.base as u64, entries.count);
    let shift = base + halo.ownership().own().start;
    if let (Indices::Narrow(indices), 0, 0) = (indices, shift, halo.ghost_count()) {
        return Array::Borrowed(bytemuck::cast_slice(&indices[..count]));
    }
    let mut columns = Buffer::zeroed(count);
    Partition::even(team, count).for_each(&mut *columns, |span, out| match indices {
        Indices::Narrow(indices) => convert(&indices[span], shift, base, halo, out),
        Indices::Wide(indices) => convert(&indices[span], shift, base, halo, out),
    });
    Array::Owned(columns)
}

impl<'a> Intake<'a> {
    /// Collective. `storage` is the configured one, which the matrix may override.
    pub fn new(
        matrix: Matrix<'a>,
        storage: Storage,
        lifetime: Lifetime,
        ranks: &Ranks,
        team: &Arc<Team>,
    ) -> Result<Self> {
        let declared = if matrix.storage == Storage::Auto { storage } else { matrix.storage };
        ranks.require_same("the storage of the matrix", || declared.name().into())?;
        let may_borrow = lifetime == Lifetime::OneShot && matches!(declared, Storage::Auto | Storage::Full);
        if may_borrow && let Some(intake) = Self::of_symmetric_columns(matrix, ranks, team) {
            return Ok(intake);
        }
        let entries = Entries::new(matrix, ranks)?;
        let survey = entries.survey(team)?;
        Self::surveyed((entries, survey), declared, lifetime, ranks, team)
    }

    /// Reads clean compressed columns as rows, if that makes no difference. Faults are left to the usual way,
    /// whose messages have rows and columns as the caller does.
    fn of_symmetric_columns(mut matrix: Matrix<'a>, ranks: &Ranks, team: &Arc<Team>) -> Option<Self> {
        let Pattern::Compressed { by_columns: by_columns @ true, .. } = &mut matrix.pattern else {
            return None;
        };
        *by_columns = false;
        let entries =
            (ranks.is_serial() && matrix.diagonal.is_none()).then(|| Entries::new(matrix, ranks).ok())??;
        let survey = entries
            .survey(team)
            .ok()
            .filter(|survey| !survey.disordered && survey.has_upper && survey.has_lower)?;
        Self::surveyed((entries, survey), Storage::Full, Lifetime::OneShot, ranks, team)
            .ok()
            .filter(symmetry::is_exact)
    }

    fn surveyed(
        (entries, survey): (Entries<'a>, Survey),
        declared: Storage,
        lifetime: Lifetime,
        ranks: &Ranks,
        team: &Arc<Team>,
    ) -> Result<Self> {
        let matrix = entries.matrix;
        let irregular = survey.disordered || matrix.diagonal.is_some();
        let found = ranks.count([survey.has_upper, survey.has_lower, irregular].map(usize::from));
        let storage = match (declared, found) {
            (Storage::Auto, [(1..), 0, _]) => Storage::Upper,
            (Storage::Auto, [0, (1..), _]) => Storage::Lower,
            (Storage::Auto, _) => Storage::Full,
            _ => declared,
        };

        let (base, count, skipped_values) = (entries.base, entries.count, entries.skipped);
        let (csr, halo, assembly) = match entries.row_indices() {
            Some(indices) if storage == Storage::Full && found[2] == 0 => {
                let halo = checked_halo(Halo::new(
                    ranks,
                    entries.ownership.clone(),
                    survey.foreign.iter().copied(),
                ))?;
                let columns = localised(indices, &entries, &halo, team);
                let csr = Csr {
                    offsets: entries.offsets,
                    columns,
                    values: Array::Borrowed(&matrix.values[..count]),
                    width: matrix.rows,
                };
                (csr, halo, None)
            }
            _ => assemble(&entries, (storage, lifetime), &survey, ranks, team)?,
        };
        Ok(Self {
            partition: Partition::new(team, &csr.offsets),
            scattered: lacks_locality::<f32, f64>(csr.view()),
            csr,
            halo: Arc::new(halo),
            lifetime,
            base,
            storage,
            guessed_triangle: declared == Storage::Auto && storage != Storage::Full,
            given_values: skipped_values + count,
            skipped_values,
            separate_diagonal: matrix.diagonal.is_some(),
            assembly,
            ordering: None,
            row_weights: None,
        })
    }

    /// Renumbers [`scattered`](Self::scattered) rows if that pays. Only for a serial solve.
    pub fn improve_ordering(&mut self) {
        let updatable = self.lifetime == Lifetime::Handle;
        if let Some((ordering, csr)) = Ordering::new(self.rows(), updatable, self.partition.team()) {
            self.partition = Partition::new(self.partition.team(), &csr.offsets);
            (self.csr, self.ordering, self.scattered) = (csr, Some(ordering), false);
        }
    }

    pub fn into_owned(self) -> Intake<'static> {
        let Self {
            csr,
            halo,
            partition,
            scattered,
            lifetime,
            base,
            storage,
            guessed_triangle,
            given_values,
            separate_diagonal,
            assembly,
            ordering,
            row_weights,
            skipped_values,
        } = self;
        let team = partition.team();
        let csr = Csr {
            offsets: csr.offsets,
            columns: csr.columns.into_owned(team),
            values: csr.values.into_owned(team),
            width: csr.width,
        };
        Intake {
            csr,
            halo,
            partition,
            scattered,
            lifetime,
            base,
            storage,
            guessed_triangle,
            given_values,
            separate_diagonal,
            assembly,
            ordering,
            row_weights,
            skipped_values,
        }
    }

    pub fn rows(&self) -> Rows<'_, f64> {
        self.csr.view()
    }

    /// Where the caller has one of our rows.
    #[inline]
    pub fn callers_row(&self, row: usize) -> usize {
        self.ordering.as_ref().map_or(row, |ordering| ordering.original[row] as usize)
    }

    /// The number by which the caller knows a local row or column.
    pub fn shown(&self, local: usize) -> u64 {
        self.halo.global(self.callers_row(local)) + self.base as u64
    }

    /// The caller's b as the right-hand side of our rows. `None` if it is that already.
    pub fn import_rhs(&self, b: &[f64]) -> Option<Buffer<f64>> {
        let reordered = self.ordering.as_ref().map(|ordering| ordering.import(b));
        let Some(weights) = &self.row_weights else { return reordered };
        Some(
            reordered
                .as_deref()
                .unwrap_or(b)
                .iter()
                .zip(weights.iter())
                .map(|(b, weight)| b * weight)
                .collect(),
        )
    }

    /// New values in the internal order, without the row weights. `None` if it shows on the way that no rank has
    /// any that differ. Collective.
    pub fn arrange<'v>(
        &self,
        ranks: &Ranks,
        (values, diagonal): (&'v [f64], Option<&[f64]>),
    ) -> Result<Option<Array<'v, f64>>> {
        let Some(values) = values.get(self.skipped_values..self.given_values) else {
            refuse!(
                InvalidArgument,
                "the update has {} values for {} entries",
                values.len(),
                self.given_values
            );
        };
        let (given, wanted) =
            (diagonal.map_or(0, <[f64]>::len), usize::from(self.separate_diagonal) * self.csr.width);
        if given != wanted {
            refuse!(
                InvalidArgument,
                "the update has a separate diagonal of {given} entries, but the matrix had {wanted}"
            );
        }
        let (mut values, are_unweighted) = (Array::Borrowed(values), self.row_weights.is_none());
        if let Some(assembly) = &self.assembly {
            let arrived = assembly.exchange(ranks, &values)?;
            let origins = [&values, diagonal.unwrap_or_default(), &arrived];
            if are_unweighted
                && self.ordering.is_none()
                && !ranks.any(!assembly.gives(origins, &self.csr.values))
            {
                return Ok(None);
            }
            values = Array::Owned(assembly.gather(origins));
        }
        if let Some(ordering) = &self.ordering {
            if are_unweighted && ordering.gives(&values, &self.csr.values) {
                return Ok(None);
            }
            values = Array::Owned(ordering.values(&values, self.partition.team()));
        }
        Ok(Some(values))
    }

    /// Refuses a guessed triangle that is also valid as a full matrix with fixed rows: one in which
    /// no row both has an entry off the diagonal and is referred to by another.
    pub(super) fn refuse_ambiguity(&self, ranks: &Ranks) -> Result<()> {
        if !self.guessed_triangle {
            return Ok(());
        }
        let mut coupled = false;
        let chained = (0..self.csr.width).any(|row| {
            let sides = self.rows().pairs(row).filter(|&(column, value)| value != 0.0 && column != row);
            let mut sides = sides.map(|(column, _)| self.shown(column) < self.shown(row));
            let first = sides.next();
            coupled |= first.is_some();
            sides.any(|side| Some(side) != first)
        });
        if let [(1..), 0] = ranks.count([coupled, chained].map(usize::from)) {
            let side = self.storage.name();
            refuse!(
                AmbiguousStorage,
                "the matrix is ambiguous: it could be the {side} triangle of a symmetric matrix, or a full matrix \
                 with fixed rows; set `storage` to \"{side}\" or \"full\""
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_solve_borrows_symmetric_columns() {
        let borrows = |values: [f64; 4]| {
            let (matrix, team) = (Matrix::csc(&[0, 2, 4], &[0, 1, 0, 1], &values), Team::new(Some(1)));
            let intake =
                Intake::new(matrix, Storage::Auto, Lifetime::OneShot, &Ranks::default(), &team).unwrap();
            intake.rows().values.as_ptr() == values.as_ptr()
        };
        assert!(borrows([2.0, -1.0, -1.0, 3.0]));
        assert!(!borrows([2.0, -1.0, (-1f64).next_up(), 3.0]));
    }
}
