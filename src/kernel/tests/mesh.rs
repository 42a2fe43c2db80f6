//! Slices of irregular rows.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Case, below, noise, unscaled};
use crate::kernel::Scaled;
use crate::kernel::sliced::Sliced;
use crate::parallel::{Partition, Team};

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn meshes_match_the_plain_product(
        rows in prop_oneof![1..40usize, 1000..2100usize],
        reach in prop_oneof![Just(0usize), Just(140_000)],
        most in prop_oneof![Just(3usize), Just(9), Just(40)],
        seed in 0..1000u64,
        unit_diagonal: bool,
        scaled: bool,
    ) {
        let columns = |row: usize| {
            let seed = seed + 2003 * row as u64;
            let others = (0..below(most, seed) as u64).map(move |k| below(rows + reach, seed + 1 + k));
            others.chain(unit_diagonal.then_some(row))
        };
        let entries = (0..rows).flat_map(|i| columns(i).map(move |j| (i, j, noise((31 * i + j) as u64))));
        Case::new(rows, rows + reach, entries).check_both(false, unit_diagonal, scaled);
    }
}

/// As on a mesh of triangles whose diagonals alternate.
#[test]
fn rows_of_alternating_length_stay_in_runs() {
    let steps = |row: usize| if row.is_multiple_of(2) { &[0, 1, 40, 41][..] } else { &[0, 40] };
    let entries =
        (0..2048).flat_map(|i| steps(i).iter().map(move |step| (i, i + step, noise((i + step) as u64))));
    let case = Case::new(2048, 2100, entries);
    let rows = case.rows();
    let matrix = Scaled { unit_diagonal: true, ..unscaled(rows) };
    let partition = Partition::new(&Team::new(Some(1)), &case.offsets);
    assert_eq!(Sliced::<f32>::new(&matrix, &partition).gathered_entries(), 0);
}
