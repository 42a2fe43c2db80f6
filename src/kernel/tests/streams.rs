//! Slices that are dealt to streams, against those that stand in order.

use super::{Case, below, noise, unscaled, vector};
use crate::kernel::layout::Layout;
use crate::kernel::sliced::Sliced;
use crate::kernel::{Isa, Real, Rows, Scaled};
use crate::parallel::{BLOCK, Partition, Team};

const ROWS: usize = 75_003;

/// Stretches of near and far single rows, nodes, runs and empty rows, with a few long rows among them.
fn patchwork() -> Case {
    let entries = (0..ROWS).flat_map(|row| {
        let (first, count, reach) = match row / 3000 % 6 {
            _ if row % 7001 == 9 => (row, 900, ROWS),
            0 | 1 => (row, 6 + below(14, row as u64), 500),
            2 => (row, 9, ROWS),
            3 => (row - row % 5 % 3, 12, 500),
            4 => (row, 5, 0),
            _ => (row, if row % 3000 < 500 { 20 } else { 0 }, 500),
        };
        let column = move |k: usize| (first + k + below(reach, (first * 997 + k) as u64)) % ROWS;
        (0..count).map(move |k| (row, column(k), noise((row * 31 + k) as u64)))
    });
    Case::new(ROWS, ROWS, entries)
}

fn check<T: Real>(case: &Case) {
    let (scale, x): (Vec<f64>, Vec<T>) = (vector(ROWS, 3), vector(ROWS, 5));
    let matrix = Scaled { row_scale: &scale, column_scale: &scale, ..unscaled(case.rows()) };
    let earlier: Vec<f64> = case.values.iter().map(|value| 0.25 * value).collect();
    let earlier = Scaled { rows: Rows { values: &earlier, ..matrix.rows }, ..matrix };
    for (isa, threads) in Isa::available().into_iter().flat_map(|isa| [(isa, 1), (isa, 2)]) {
        let partition = Partition::new(&Team::new(Some(threads)), &case.offsets);
        let product = |sliced: Sliced<T>| {
            let mut y = vec![T::of(f64::NAN); ROWS];
            Layout::Sliced(sliced).multiply((isa, &partition), &x, &mut y, |_, _| 0.0);
            y
        };
        let build =
            |wants_streams, matrix| Sliced::<T>::new(Isa { wants_streams, ..isa }, matrix, &partition);
        let (in_order, dealt, mut refilled) =
            (build(false, &matrix), build(true, &matrix), build(true, &earlier));
        assert_eq!([in_order.dealt_blocks(), dealt.dealt_blocks()], [0, ROWS.div_ceil(BLOCK)]);
        assert_eq!(dealt.bytes(), in_order.bytes());
        assert!(refilled.refill(isa, &matrix, &partition));
        let expected = product(in_order);
        assert!(product(dealt) == expected, "{isa:?} on {threads} threads");
        assert!(product(refilled) == expected, "refilled, {isa:?} on {threads} threads");
    }
}

#[test]
fn dealing_changes_no_bit_of_a_product() {
    let case = patchwork();
    case.check::<f32>(false, false, false);
    check::<f32>(&case);
    check::<f64>(&case);
}
