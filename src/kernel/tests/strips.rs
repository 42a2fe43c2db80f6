//! When strips are chosen, and what they hold. `Case::check` compares their product with the plain one.

use super::{Case, below, unscaled, vector};
use crate::kernel::strips::Strips;
use crate::kernel::{Isa, Real, Rows};

pub(super) fn with_columns<I: Iterator<Item = usize>>(size: usize, columns: impl Fn(usize) -> I) -> Case {
    Case::new(size, size, (0..size).flat_map(|row| columns(row).map(move |column| (row, column, 1.0))))
}

/// Each row has `length` entries at random within its own square of `side` rows.
pub(super) fn in_squares(size: usize, side: usize, length: usize) -> Case {
    with_columns(size, |row| {
        (0..length).map(move |k| row / side * side + below(side, (row * 997 + k) as u64))
    })
}

fn is_chosen<T: Real>(case: &Case) -> bool {
    Strips::<T>::if_faster(&unscaled(case.rows())).is_some()
}

#[test]
fn strips_are_chosen_for_few_rows_and_where_neighbouring_rows_share_columns() {
    assert!(is_chosen::<f32>(&in_squares(120, 120, 8)));
    assert!(is_chosen::<f32>(&in_squares(1600, 16, 8)));
    assert!(!is_chosen::<f32>(&in_squares(1600, 1600, 8)));
}

#[test]
fn slices_keep_the_matrices_that_they_need_not_gather_for() {
    assert!(!is_chosen::<f32>(&Case::stencil(1600, &[1, 40], 0.0, false)));
    let nodes = with_columns(1500, |row| (0..20).map(move |k| below(1500, (row / 3 * 997 + k) as u64)));
    assert!(!is_chosen::<f32>(&nodes));
}

#[test]
fn strips_must_fit_the_cache() {
    let case = in_squares(12_000, 16, 12);
    assert_eq!([is_chosen::<f32>(&case), is_chosen::<f64>(&case)], [true, false]);
    assert!(
        Strips::<f32>::new(&unscaled(Case::new(8, 70_000, [(0, 69_999, 1.0)].into_iter()).rows())).is_none()
    );
}

#[test]
fn strips_are_given_up_if_the_sample_misses_the_scattered_rows() {
    let scattered =
        |row: usize| (0..if row < 80 { 150 } else { 0 }).map(move |k| below(1600, (row * 997 + k) as u64));
    let near = |row: usize| (0..2).map(move |k| row / 8 * 8 + below(8, (row * 991 + k) as u64));
    let case = with_columns(1600, |row| near(row).chain(scattered(row)));
    assert!(is_chosen::<f32>(&with_columns(1600, near)));
    assert!(Strips::<f32>::new(&unscaled(case.rows())).is_some() && !is_chosen::<f32>(&case));
}

/// Multigrid's transfers have such shapes on a rank that owns no coarse row.
#[test]
fn a_matrix_without_own_columns_has_no_strips() {
    let case = Case::new(21, 5, (0..21).map(|row| (row, row % 5, 1.0)));
    let layout = Strips::<f32>::new(&unscaled(Rows { width: 0, ..case.rows() })).unwrap();
    assert_eq!(layout.count(), 0);
    for isa in Isa::available() {
        let mut y = vector::<f32>(21, 1);
        layout.multiply(isa, 0..21, &[], &mut y);
        assert_eq!(y, [0.0; 21]);
    }
}
