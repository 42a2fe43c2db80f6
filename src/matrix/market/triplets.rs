//! A square matrix as a list of entries, the form of both files and generators.

use faer::sparse::{SparseRowMat, Triplet};

use crate::host::Buffer;
use crate::{Error, ErrorKind, Matrix, Result, Storage};

/// Compressed rows, sorted and without duplicates: what a simulation code would hand over.
pub type Csr = SparseRowMat<u32, f64>;

/// The entries of both triangles, in any order. Duplicates add up.
pub struct Triplets {
    size: usize,
    // From 1, so that the solver's messages name entries as the file does.
    rows: Buffer<u32>,
    columns: Buffer<u32>,
    values: Buffer<f64>,
}

impl std::fmt::Debug for Triplets {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_list().entries(self.entries()).finish()
    }
}

impl Triplets {
    pub(crate) fn new(size: usize) -> Self {
        Self { size, rows: Buffer::default(), columns: Buffer::default(), values: Buffer::default() }
    }

    /// Indices count from 0.
    #[inline]
    pub(crate) fn add(&mut self, row: usize, column: usize, value: f64) {
        self.rows.push(row as u32 + 1);
        self.columns.push(column as u32 + 1);
        self.values.push(value);
    }

    pub(super) fn reserve(&mut self, more: usize) {
        self.rows.reserve(more);
        self.columns.reserve(more);
        self.values.reserve(more);
    }

    /// Adds the mirror image of every entry off the diagonal.
    pub(crate) fn mirror(&mut self) {
        self.reserve(self.entries().filter(|(row, column, _)| row != column).count());
        for entry in 0..self.values.len() {
            let (row, column) = (self.rows[entry] as usize, self.columns[entry] as usize);
            if row != column {
                self.add(column - 1, row - 1, self.values[entry]);
            }
        }
    }

    /// The number of rows and of columns.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Row, column and value, with indices from 0.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let positions = self.rows.iter().zip(self.columns.iter());
        positions
            .zip(self.values.iter())
            .map(|((&row, &column), &value)| (row as usize - 1, column as usize - 1, value))
    }

    /// The triangle that holds every entry, if the matrix is triangular but not diagonal.
    pub fn triangle(&self) -> Option<Storage> {
        let lower = self.entries().any(|(row, column, _)| row > column);
        let upper = self.entries().any(|(row, column, _)| row < column);
        (lower != upper).then_some(if lower { Storage::Lower } else { Storage::Upper })
    }

    /// The product with `x`.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.size];
        for (row, column, value) in self.entries() {
            product[row] += value * x[column];
        }
        product
    }

    /// The view that the solver takes.
    pub fn view(&self) -> Matrix<'_> {
        Matrix::coo(self.size, 1, &self.rows[..], &self.columns[..], &self.values).with_storage(Storage::Full)
    }

    /// Sorts the entries and adds up duplicates.
    pub fn to_csr(&self) -> Result<Csr> {
        let entries =
            self.entries().map(|(row, column, value)| Triplet::new(row as u32, column as u32, value));
        Csr::try_new_from_triplets(self.size, self.size, &entries.collect::<Vec<_>>())
            .map_err(|cause| Error::new(ErrorKind::TooLarge, format!("cannot compress the matrix: {cause}")))
    }
}
