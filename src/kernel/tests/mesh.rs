//! The short cut that lays out meshes, and the blocks that must not take it.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Case, below, noise, unscaled};
use crate::kernel::sliced::Sliced;
use crate::kernel::{Isa, Scaled};
use crate::parallel::{Partition, Team};

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    /// With random columns and no zero, the blocks take the short cut for meshes.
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
    for isa in Isa::available() {
        assert_eq!(Sliced::<f32>::new(isa, &matrix, &partition).gathered_entries(), 0, "{isa:?}");
    }
}

#[cfg(target_arch = "x86_64")]
#[test]
fn only_long_products_of_slices_give_up_wide_vectors_for_the_clock() {
    use super::source;
    use crate::kernel::isa::Throttle;
    use crate::kernel::{Source, SparseOperator};

    let best = *Isa::available().last().unwrap();
    // The rows from `irregular` on lie on diagonals.
    let chosen = |rows: usize, irregular: usize, throttle: Throttle| {
        let step =
            |row: usize, k: usize| 50 * k + if row < irregular { below(50, (8 * row + k) as u64) } else { 0 };
        let entries = (0..rows).flat_map(|row| (0..8).map(move |k| (row, row + step(row, k), 1.0)));
        let case = Case::new(rows, rows + 400, entries);
        let (partition, isa) = (Partition::new(&Team::new(Some(2)), &case.offsets), Isa { throttle, ..best });
        SparseOperator::<f32>::new(Source { isa, ..source(unscaled(case.rows()), false, &partition) })
            .isa()
            .name()
    };
    assert_eq!(chosen(40_000, 30_000, Throttle::Wide), "sse2");
    assert_eq!(chosen(40_000, 30_000, Throttle::Never), best.name());
    assert_eq!(chosen(40_000, 22_000, Throttle::Wide), best.name());
    assert_eq!(chosen(10_000, 10_000, Throttle::Wide), best.name());
    assert_eq!(chosen(40_000, 22_000, Throttle::Widest), best.name().replace("avx512", "avx2"));
    assert_eq!(chosen(10_000, 10_000, Throttle::Widest), best.name());
}
