//! A level's matrix as the set-up sees it.

use std::sync::Arc;

use crate::Kernels;
use crate::host::Buffer;
use crate::kernel::{Isa, Real, Scaled, Source, SparseOperator};
use crate::matrix::Csr;
use crate::parallel::{Halo, Partition, Ranks, Team};

/// A matrix that is scaled to a unit diagonal. Rows whose scale is zero are left out.
#[derive(Clone, Copy)]
pub(super) struct Grid<'a> {
    pub matrix: Scaled<'a, f64>,
    pub halo: &'a Arc<Halo>,
    pub partition: &'a Arc<Partition>,
}

/// A grid's place in the hierarchy.
#[derive(Clone, Copy)]
pub(super) struct Site<'a> {
    pub grid: Grid<'a>,
    /// 0 for the finest level.
    pub depth: usize,
    /// Rows and entries, over all ranks.
    pub size: [usize; 2],
    /// No eigenvalue is higher.
    pub highest: f64,
}

impl Grid<'_> {
    /// Rows and entries over all ranks. Collective.
    pub fn size(&self, ranks: &Ranks) -> [usize; 2] {
        ranks.count([self.matrix.rows.count(), self.matrix.rows.entries()])
    }

    /// Rows longer than this would tie the whole coarse level together.
    pub fn dense_row_length(&self) -> usize {
        dense_row_length(&self.matrix)
    }

    pub fn operator(&self, kernels: Kernels) -> SparseOperator<f32> {
        operator(self.matrix, self.partition, Some(self.halo), kernels)
    }
}

pub(super) fn dense_row_length(matrix: &Scaled<'_, f64>) -> usize {
    50 + 10 * matrix.rows.entries() / matrix.rows.count().max(1)
}

/// A matrix of any shape in the layout for its products.
pub(super) fn operator<V: Real>(
    matrix: Scaled<'_, V>,
    partition: &Arc<Partition>,
    halo: Option<&Arc<Halo>>,
    kernels: Kernels,
) -> SparseOperator<f32> {
    let isa = Isa::active();
    SparseOperator::new(Source { matrix, symmetric: false, updatable: false, kernels, isa, partition, halo })
}

/// This rank's entries of a vector, followed by the ghosts. Collective.
pub(super) fn with_ghosts(own: &[f64], halo: &Halo, ranks: &Ranks) -> Buffer<f64> {
    let mut all = Buffer::with_capacity(halo.len());
    all.extend_from_slice(&own[..halo.own_count()]);
    all.append_zeros(halo.ghost_count());
    halo.complete(ranks, &mut all);
    all
}

/// 1/√aᵢᵢ, or 0 where aᵢᵢ does not exceed `least`.
pub(super) fn inverse_roots(
    matrix: &Csr<'_, f64>,
    partition: &Partition,
    least: &(dyn Fn(usize) -> f64 + Sync),
) -> Buffer<f64> {
    let rows = matrix.view();
    let diagonal = |row: usize| rows.pairs(row).find(|&(column, value)| column == row && value > least(row));
    let mut roots = Buffer::zeroed(rows.count());
    partition.for_each(&mut *roots, |rows, out| {
        rows.zip(out)
            .for_each(|(row, out)| *out = diagonal(row).map_or(0.0, |(_, value)| value.sqrt().recip()));
    });
    roots
}

/// What a [`Grid`] borrows, for a matrix that the set-up has made.
pub(super) struct OwnedGrid {
    matrix: Csr<'static, f64>,
    /// With ghosts.
    pub scale: Buffer<f64>,
    pub halo: Arc<Halo>,
    partition: Arc<Partition>,
}

impl OwnedGrid {
    /// Leaves out the rows whose diagonal does not exceed `least`. Collective.
    pub fn new(
        (matrix, halo): (Csr<'static, f64>, Arc<Halo>),
        least: &(dyn Fn(usize) -> f64 + Sync),
        team: &Arc<Team>,
        ranks: &Ranks,
    ) -> Self {
        let partition = Partition::new(team, &matrix.offsets);
        let scale = with_ghosts(&inverse_roots(&matrix, &partition, least), &halo, ranks);
        Self { matrix, scale, halo, partition }
    }

    pub fn grid(&self) -> Grid<'_> {
        Grid { matrix: unit_scaled(&self.matrix, &self.scale), halo: &self.halo, partition: &self.partition }
    }
}

pub(super) fn unit_scaled<'a>(matrix: &'a Csr<'_, f64>, scale: &'a [f64]) -> Scaled<'a, f64> {
    Scaled { rows: matrix.view(), row_scale: scale, column_scale: scale, factor: 1.0, unit_diagonal: true }
}
