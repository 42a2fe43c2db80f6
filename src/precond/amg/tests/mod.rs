//! Each step against a dense formula. Strength, aggregation and the bottom solve have their tests beside them.

mod cycle;
mod transfers;

use std::sync::Arc;

use super::grid::{OwnedGrid, Site};
use super::near_null::NearNull;
use super::nodes::Nodes;
use crate::host::Buffer;
use crate::kernel::{Real, Rows};
use crate::matrix::Csr;
use crate::parallel::{Halo, Ownership, Ranks, Team};

#[derive(Clone, Debug)]
pub(super) struct Dense(pub Vec<Vec<f64>>);

impl Dense {
    pub fn from_fn(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        Self((0..rows).map(|i| (0..columns).map(|j| entry(i, j)).collect()).collect())
    }

    pub fn of<V: Real>(rows: Rows<'_, V>, columns: usize) -> Self {
        Self::from_fn(rows.count(), columns, |i, j| {
            rows.pairs(i).filter(|pair| pair.0 == j).map(|pair| pair.1).sum()
        })
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |i, j| f64::from(i == j))
    }

    /// Of weighted edges, with `mass` added to the diagonal.
    pub fn laplacian(size: usize, edges: impl IntoIterator<Item = (usize, usize, f64)>, mass: f64) -> Self {
        let mut a = Self::identity(size).scaled(mass);
        for (i, j, weight) in edges {
            [(i, i, weight), (j, j, weight), (i, j, -weight), (j, i, -weight)]
                .into_iter()
                .for_each(|(i, j, value)| a.0[i][j] += value);
        }
        a
    }

    /// A box of cells with conductances from 1 to `contrast`.
    pub fn diffusion(side: usize, contrast: f64, seed: u64) -> Self {
        let (mut random, size) = (fastrand::Rng::with_seed(seed), side.pow(3));
        let faces = (0..size).flat_map(|i| [1, side, side * side].map(|stride| (i, stride)));
        let inner = faces.filter(|&(i, stride)| i / stride % side + 1 < side);
        Self::laplacian(size, inner.map(|(i, stride)| (i, i + stride, contrast.powf(random.f64()))), 1e-2)
    }

    /// A diagonally dominant band of blocks, some of which lack entries.
    pub fn random_blocks(nodes: usize, size: usize, seed: u64) -> Self {
        let (mut random, rows) = (fastrand::Rng::with_seed(seed), nodes * size);
        let is_stored =
            |i: usize, j: usize| j < i && i / size - j / size < 3 && !(i + 3 * j).is_multiple_of(41);
        let lower = Self::from_fn(rows, rows, |i, j| if is_stored(i, j) { random.f64() - 0.5 } else { 0.0 });
        Self::identity(rows).scaled(3.0 * size as f64).plus(&lower).plus(&lower.transposed())
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self::from_fn(self.0.len(), self.0[0].len(), |i, j| factor * self.0[i][j])
    }

    pub fn plus(&self, other: &Self) -> Self {
        Self::from_fn(self.0.len(), self.0[0].len(), |i, j| self.0[i][j] + other.0[i][j])
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.0[0].len(), self.0.len(), |i, j| self.0[j][i])
    }

    pub fn times(&self, other: &Self) -> Self {
        Self::from_fn(self.0.len(), other.0[0].len(), |i, j| {
            self.0[i].iter().zip(&other.0).map(|(a, row)| a * row[j]).sum()
        })
    }

    /// To within `tolerance` times the largest expected entry.
    #[track_caller]
    pub fn assert_near(&self, expected: &Self, tolerance: f64) {
        assert_eq!([self.0.len(), self.0[0].len()], [expected.0.len(), expected.0[0].len()]);
        let largest =
            |a: &Self| a.0.iter().flatten().map(|entry| entry.abs()).max_by(f64::total_cmp).unwrap();
        let error = largest(&self.plus(&expected.scaled(-1.0))) / largest(expected);
        assert!(error <= tolerance, "the error is {error:e}");
    }
}

/// A level on one rank.
pub(super) struct Fixture(OwnedGrid);

impl Fixture {
    pub fn new(a: &Dense) -> Self {
        let (mut offsets, mut columns, mut values) =
            (Buffer::zeroed(1), Buffer::default(), Buffer::default());
        for row in &a.0 {
            for (column, &value) in (0..).zip(row).filter(|(_, value)| **value != 0.0) {
                columns.push(column);
                values.push(value);
            }
            offsets.push(columns.len());
        }
        let ranks = Ranks::default();
        let halo = Arc::new(Halo::new(&ranks, Ownership::new(&[a.0.len()], 0), []));
        Self(OwnedGrid::new(
            (Csr::owned(offsets, columns, values, a.0.len()), halo),
            &|_| 0.0,
            &Team::new(Some(1)),
            &ranks,
        ))
    }

    pub fn site(&self, depth: usize) -> Site<'_> {
        let grid = self.0.grid();
        Site { grid, depth, size: grid.size(&Ranks::default()), highest: 2.0 }
    }

    /// The scaled matrix.
    pub fn dense(&self) -> Dense {
        let (scale, a) = (&self.0.scale, Dense::of(self.0.grid().matrix.rows, self.0.scale.len()));
        Dense::from_fn(scale.len(), scale.len(), |i, j| scale[i] * a.0[i][j] * scale[j])
    }

    /// The constant of the matrix before scaling.
    pub fn constant(&self) -> NearNull {
        let vectors = vec![self.0.scale.iter().map(|scale| scale.recip()).collect()];
        NearNull {
            nodes: Arc::new(Nodes::Interleaved(1)),
            vectors,
            positive: true,
            translations: 1,
            is_partial: false,
        }
    }
}
