//! Products on the first of two ranks, against the definition.

use super::*;
use crate::parallel::{Halo, Ownership, Ranks};
use crate::{Communicator, Incoming, Outgoing, Reduction};

/// Stands in for a second rank that agrees to everything, reads nothing, and sends these bytes.
struct Neighbour(Vec<u8>);

impl Communicator for Neighbour {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        2
    }

    fn all_reduce(&self, _: Reduction, _: &mut [f64]) {}

    fn all_to_all(&self, _: &[u64], receive: &mut [u64]) {
        receive.fill(0);
    }

    fn exchange(
        &self,
        _: (&[u8], &[Outgoing]),
        receive: (&mut [u8], &[Incoming]),
        meanwhile: &mut dyn FnMut(),
    ) {
        meanwhile();
        receive.0.copy_from_slice(&self.0[..receive.0.len()]);
    }
}

/// A diagonal matrix, with the given ghosts added to each row.
fn with_ghosts<I: Iterator<Item = usize>>(rows: usize, ghosts: usize, of_row: impl Fn(usize) -> I) -> Case {
    let columns = |row| of_row(row).map(|ghost| rows + ghost).chain([row]);
    let entries = (0..rows).flat_map(|i| columns(i).map(move |j| (i, j, noise((31 * i + j) as u64))));
    Case::new(rows, rows + ghosts, entries)
}

fn check<T: Real>(case: &Case) {
    let (count, scale) = (case.rows().count(), vector(case.width, 3));
    let rows = Rows { width: count, ..case.rows() };
    let matrix = Scaled { rows, row_scale: &scale, column_scale: &scale, factor: -1.0, unit_diagonal: false };
    let (x, mut own) = (vector::<T>(case.width, 5), vec![T::ZERO; count]);
    own.copy_from_slice(&x[..count]);
    let ranks = Ranks::new(Box::new(Neighbour(bytemuck::cast_slice(&x[count..]).to_vec())));
    let ownership = Ownership::new(&[count, case.width - count], 0);
    let halo = Arc::new(Halo::new(&ranks, ownership, 0..case.width as u64));
    let assert_product = |y: &[T], weight: f64| {
        for (row, y) in y.iter().enumerate() {
            let expected: f64 = matrix.pairs(row).map(|(column, value)| value * x[column].wide()).sum();
            let tolerance = 4.0 * T::EPSILON * rows.row(row).0.len() as f64;
            assert!((y.wide() - weight * expected).abs() <= tolerance, "row {row}");
        }
    };
    for isa in Isa::available() {
        let [one, three] = [1, 3].map(|threads| {
            let partition = Partition::new(&Team::new(Some(threads)), &case.offsets);
            let operator =
                SparseOperator::new(Source { isa, halo: Some(&halo), ..source(matrix, false, &partition) });
            let mut y = vec![T::ZERO; count];
            operator.combine(&ranks, &mut y, [T::of(-0.5), T::ZERO, T::ZERO], &own, &own);
            assert_product(&y, -0.5);
            let dot = operator.product_and_dot(&ranks, &own, &mut y);
            assert_product(&y, 1.0);
            let terms = own.iter().zip(y.iter()).map(|(x, y)| x.wide() * y.wide());
            assert!(
                (dot - terms.clone().sum::<f64>()).abs()
                    <= 64.0 * T::EPSILON * terms.map(f64::abs).sum::<f64>()
            );
            (y.to_vec(), dot)
        });
        assert!(one == three, "other bits on {isa:?}");
    }
}

#[test]
fn ghosts_add_their_share_of_the_product() {
    let at_random = |rows: usize, ghosts: usize| {
        let seed = |row: usize| 11 * row as u64;
        with_ghosts(rows, ghosts, |row| {
            (0..below(9, seed(row)) as u64).map(move |k| below(ghosts, seed(row) + 1 + k))
        })
    };
    let slab = with_ghosts(5000, 2100, |row| row.checked_sub(2900).into_iter());
    let one_long_row = with_ghosts(3000, 700, |row| 0..if row == 1500 { 700 } else { 0 });
    let unread = with_ghosts(50, 3, |_| 0..0);
    for case in
        [slab, one_long_row, unread, at_random(70, 5), at_random(20_000, 9000), at_random(20_000, 250_000)]
    {
        check::<f32>(&case);
        check::<f64>(&case);
    }
}
