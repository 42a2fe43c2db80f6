//! The exact solve on the coarsest level, which may be singular: dense Cholesky with diagonal pivoting.

use crate::host::Buffer;
use crate::kernel::Scaled;

/// The Rayleigh quotient, on the finest level, that rounding the prolongators gives to a null vector.
pub(super) const NULL_EIGENVALUE: f64 = 2e-14;

/// The solve on the coarsest level, which lies on one rank. It must be symmetric and positive definite.
pub(super) trait Bottom: Send {
    fn solve(&mut self, b: &[f32], x: &mut [f32]);
}

pub(super) struct DenseCholesky {
    /// The upper triangular factor, row after row, in a full square.
    factor: Buffer<f64>,
    /// The matrix's row for each row of the factor.
    order: Buffer<usize>,
    /// For each row of the matrix, the scale that gives its unknown unit length on the finest level.
    scale: Buffer<f64>,
    work: Buffer<f64>,
}

impl DenseCholesky {
    /// `mass` is each unknown's squared length on the finest level; empty for all ones.
    pub fn new(matrix: &Scaled<'_, f64>, mass: &[f64]) -> Self {
        let rows = matrix.rows.count();
        let mut order: Buffer<usize> = (0..rows).filter(|&row| matrix.row_scale[row] > 0.0).collect();
        let scale: Buffer<f64> =
            (0..rows).map(|row| mass.get(row).map_or(1.0, |mass| mass.sqrt().recip())).collect();
        let (size, mut place) = (order.len(), Buffer::filled(rows, usize::MAX));
        order.iter().enumerate().for_each(|(k, &row)| place[row] = k);
        let mut factor = Buffer::zeroed(size * size);
        for (k, &row) in order.iter().enumerate() {
            for (column, value) in matrix.pairs(row).filter(|&(column, _)| place[column] < size) {
                factor[k * size + place[column]] = scale[row] * value * scale[column];
            }
        }
        // In this scaling a null vector leaves a pivot of at most `size` times its Rayleigh quotient.
        factorise(&mut factor, &mut order, NULL_EIGENVALUE * size as f64);
        Self { factor, order, scale, work: Buffer::zeroed(size) }
    }
}

impl Bottom for DenseCholesky {
    fn solve(&mut self, b: &[f32], x: &mut [f32]) {
        let (size, work) = (self.order.len(), &mut *self.work);
        for (work, &row) in work.iter_mut().zip(self.order.iter()) {
            *work = self.scale[row] * f64::from(b[row]);
        }
        for k in 0..size {
            let row = &self.factor[k * size..][k..size];
            let solved = work[k] / row[0];
            subtract(&mut work[k + 1..], solved, &row[1..]);
            work[k] = solved;
        }
        for k in (0..size).rev() {
            let row = &self.factor[k * size..][k..size];
            work[k] = (work[k] - dot(&row[1..], &work[k + 1..])) / row[0];
        }
        // Rows that were left out have a unit diagonal and nothing else.
        x.copy_from_slice(b);
        for (work, &row) in work.iter().zip(self.order.iter()) {
            x[row] = (self.scale[row] * work) as f32;
        }
    }
}

/// Overwrites the upper triangle of a square matrix with its factor, and permutes `order` to match. Once no
/// pivot exceeds `null_pivot`, the rest of the factor is the identity, which pins the unknowns that are left.
fn factorise(matrix: &mut [f64], order: &mut [usize], null_pivot: f64) {
    let size = order.len();
    for k in 0..size {
        let diagonal = |row: usize| matrix[row * size + row];
        let best = (k..size).fold(k, |best, row| if diagonal(row) > diagonal(best) { row } else { best });
        if diagonal(best) <= null_pivot {
            matrix[k * size..].fill(0.0);
            return (k..size).for_each(|row| matrix[row * size + row] = 1.0);
        }
        order.swap(k, best);
        swap_symmetrically(matrix, size, k, best);
        let (done, later) = matrix.split_at_mut((k + 1) * size);
        let pivot_row = &mut done[k * size..];
        let inverse_root = pivot_row[k].sqrt().recip();
        pivot_row[k..].iter_mut().for_each(|entry| *entry *= inverse_root);
        for (row, entries) in (k + 1..).zip(later.chunks_mut(size)).filter(|(row, _)| pivot_row[*row] != 0.0)
        {
            subtract(&mut entries[row..], pivot_row[row], &pivot_row[row..]);
        }
    }
}

/// Exchanges the rows and columns `a` ≤ `b` of a matrix that is kept in its upper triangle.
fn swap_symmetrically(matrix: &mut [f64], size: usize, a: usize, b: usize) {
    let at = |row: usize, column: usize| row.min(column) * size + row.max(column);
    (0..size)
        .filter(|&other| other != a && other != b)
        .for_each(|other| matrix.swap(at(a, other), at(b, other)));
    matrix.swap(at(a, a), at(b, b));
}

#[inline]
fn subtract(from: &mut [f64], factor: f64, row: &[f64]) {
    from.iter_mut().zip(row).for_each(|(from, entry)| *from -= factor * entry);
}

/// With four sums, so that the additions overlap.
#[inline]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest), mut sums) = (a.as_chunks::<4>(), b.as_chunks::<4>(), [0.0; 4]);
    a.iter().zip(b).for_each(|(a, b)| (0..4).for_each(|lane| sums[lane] += a[lane] * b[lane]));
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Rows;

    /// GᵀG for a random G with fewer rows than columns has a null space of any dimension.
    #[test]
    fn solves_consistent_systems_of_any_rank() {
        let mut random = fastrand::Rng::with_seed(3);
        for (size, rank) in [(1, 1), (30, 30), (30, 29), (60, 54), (60, 10)] {
            let g: Vec<f64> = (0..rank * size).map(|_| (random.f64() - 0.5) / (rank as f64).sqrt()).collect();
            let entry = |k: usize| g.chunks(size).map(|row| row[k / size] * row[k % size]).sum();
            let values: Vec<f64> = (0..size * size).map(entry).collect();
            let offsets: Vec<usize> = (0..=size).map(|row| row * size).collect();
            let columns: Vec<u32> = (0..size * size).map(|k| (k % size) as u32).collect();
            let rows = Rows { offsets: &offsets, columns: &columns, values: &values, width: size };
            let ones = vec![1.0; size];
            let matrix =
                Scaled { rows, row_scale: &ones, column_scale: &ones, factor: 1.0, unit_diagonal: false };
            let times = |x: &[f32]| -> Vec<f32> {
                let row = |row| rows.pairs(row).map(|(column, a)| a * f64::from(x[column])).sum::<f64>();
                (0..size).map(|k| row(k) as f32).collect()
            };
            let b = times(&(0..size).map(|_| random.f32()).collect::<Vec<_>>());
            let mass: Vec<f64> = (0..size).map(|_| 1.0 + random.f64()).collect();
            let mut x = vec![0.0; size];
            DenseCholesky::new(&matrix, &mass).solve(&b, &mut x);
            assert!(times(&x).iter().zip(&b).all(|(ax, b)| (ax - b).abs() < 1e-5), "rank {rank} of {size}");
            assert!(x.iter().all(|x| x.abs() < 100.0), "rank {rank} of {size}: {x:?}");
        }
    }
}
