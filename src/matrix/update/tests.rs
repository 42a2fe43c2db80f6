use super::*;
use crate::matrix::{Lifetime, Scaling};
use crate::parallel::Team;
use crate::{ErrorKind, Matrix, Storage};

const ROWS: usize = 30_000;

type Entry<'a> = &'a dyn Fn(usize, usize, f64) -> f64;

/// The places of a ring with chords, in full or as the upper triangle.
fn places(upper: bool) -> impl Iterator<Item = (usize, usize)> {
    let columns = |row: usize| [ROWS - 7, ROWS - 1, 0, 1, 7].map(|step| (row, (row + step) % ROWS));
    let mut places: Vec<_> = (0..ROWS).flat_map(columns).filter(|(i, j)| !upper || j >= i).collect();
    places.sort_unstable();
    places.into_iter()
}

fn values(upper: bool, edit: Entry<'_>) -> Vec<f64> {
    let plain = |i: usize, j: usize| match i.abs_diff(j) {
        0 => 4.0,
        1 => -1.0,
        _ => -1e-3,
    };
    places(upper).map(|(i, j)| edit(i, j, plain(i, j))).collect()
}

fn handle(upper: bool, values: &[f64]) -> System<'static> {
    let columns: Vec<usize> = places(upper).map(|(_, column)| column).collect();
    let mut starts = vec![0usize; ROWS + 1];
    places(upper).enumerate().for_each(|(at, (row, _))| starts[row + 1] = at + 1);
    let (matrix, ranks) = (Matrix::csr(&starts, &columns, values), &Ranks::default());
    let intake = Intake::new(matrix, Storage::Auto, Lifetime::Handle, ranks, &Team::new(Some(3))).unwrap();
    System::new(intake, Scaling::Jacobi, ranks).unwrap().into_owned()
}

fn state(system: &System<'_>) -> impl PartialEq + use<> {
    let Analysis { scale, radius, dominance, nonzeros, fixed_count, .. } = &system.analysis;
    let weights = system.intake.row_weights.as_deref().map(<[f64]>::to_vec);
    (system.rows().values.to_vec(), scale.to_vec(), weights, [*radius, *dominance], [*nonzeros, *fixed_count])
}

fn update(system: &mut System<'_>, values: &[f64]) -> Result<Change> {
    system.update((values, None), &mut Buffer::default(), &Ranks::default())
}

#[test]
fn an_update_tells_what_changed_and_leaves_what_a_new_handle_has() {
    let summary = |change| match change {
        Change::Nothing => None,
        Change::Values { drift, fixed_rows_changed, .. } => Some((drift, fixed_rows_changed)),
    };
    let times = |place: [usize; 2], factor: f64| {
        move |i: usize, j: usize, value: f64| {
            if [i.min(j), i.max(j)] == place { factor * value } else { value }
        }
    };
    let cases: [(Entry<'_>, _); 9] = [
        (&|_, _, value| value, None),
        (&times([29_000; 2], 4.0), Some((4.0, false))),
        (&times([5; 2], 1e30), Some((1.0, true))),
        (&times([20_000, 20_001], 0.5), Some((2.0, false))),
        (&times([20_000, 20_007], 4.0), Some((4.0, false))),
        (&times([3, 4], 0.0), Some((f64::INFINITY, false))),
        (&times([3, 4], -1.0), Some((f64::INFINITY, false))),
        (&|_, _, value| 8.0 * value, Some((8.0, false))),
        (&|i, j, value| if i == 9 || j == 9 { 0.0 } else { value }, Some((f64::INFINITY, true))),
    ];
    for upper in [false, true] {
        let first = values(upper, &|_, _, value| value);
        let mut system = handle(upper, &first);
        for (edit, expected) in cases {
            for values in [&values(upper, edit), &first] {
                assert_eq!(summary(update(&mut system, values).unwrap()), expected);
                assert!(state(&system) == state(&handle(upper, values)), "{expected:?}");
            }
        }
    }
}

#[test]
fn softening_bounds_the_fall_of_the_energy() {
    let softening = |diagonals: [f64; 2], factor: f64| {
        let with = |diagonal, factor| {
            values(false, &move |i, j, value| if i == j { diagonal } else { factor * value })
        };
        match update(&mut handle(false, &with(diagonals[0], 1.0)), &with(diagonals[1], factor)).unwrap() {
            Change::Values { softening, .. } => softening,
            Change::Nothing => 1.0,
        }
    };
    // The couplings sum to 2.002, so the energy of a constant falls a hundredfold.
    assert!((softening([2.003, 2.00201], 1.0) / 100.0 - 1.0).abs() < 1e-6);
    assert_eq!(softening([2.003, 2.1], 1.0), 1.0);
    assert_eq!(softening([4.0, 4.0], 0.5), 2.0);
    // Without dominance, only a growing diagonal is safe.
    assert_eq!(softening([1.9, 1.95], 1.0), 1.0);
    assert_eq!(softening([1.9, 1.899], 1.0), f64::INFINITY);
    assert_eq!(softening([1.9, 1.9], 1.001), f64::INFINITY);
}

#[test]
fn a_refused_update_changes_nothing() {
    let first = values(false, &|_, _, value| value);
    let faults = [
        ((8, 8), f64::NAN, ErrorKind::NotFinite),
        ((8, 8), 0.0, ErrorKind::ZeroDiagonal),
        ((8, 8), -4.0, ErrorKind::Indefinite),
        ((8, 9), -1.5, ErrorKind::Unsymmetric),
    ];
    let mut system = handle(false, &first);
    for (place, wrong, kind) in faults {
        let values = values(false, &|i, j, value| if (i, j) == place { wrong } else { value });
        assert_eq!(update(&mut system, &values).unwrap_err().kind(), kind);
        assert!(state(&system) == state(&handle(false, &first)));
        assert_eq!(update(&mut system, &first).unwrap(), Change::Nothing);
    }
}

#[test]
fn row_weights_come_stay_and_go_with_the_values() {
    let divided = |period: usize, shift: f64| {
        values(false, &|i, j, value| (value + if i == j { shift } else { 0.0 }) / (1 + i % period) as f64)
    };
    let mut system = handle(false, &divided(1, 0.0));
    for (period, shift, is_new) in
        [(3, 0.0, true), (3, 0.0, false), (3, 1.0, true), (5, 1.0, true), (1, 1.0, true)]
    {
        let change = update(&mut system, &divided(period, shift)).unwrap();
        assert_eq!((change != Change::Nothing, system.intake.row_weights.is_some()), (is_new, period > 1));
        assert!(state(&system) == state(&handle(false, &divided(period, shift))));
    }
}

#[test]
fn dominance_leaves_out_fixed_rows_and_columns() {
    let dominance = |edit: Entry<'_>| handle(false, &values(false, edit)).analysis.dominance;
    let plain = (4.0 - 2.002) / 4.0;
    assert!((dominance(&|_, _, value| value) - plain).abs() < 1e-15);
    assert!((dominance(&|i, j, value| if (i, j) == (6, 6) { 1.0 } else { value }) + 1.002).abs() < 1e-15);
    let beside_a_fixed_row = |i: usize, j: usize, value: f64| match (i, j) {
        (6, 6) => 1.0,
        (6, _) => 0.0,
        (_, 6) => 100.0 * value,
        _ => value,
    };
    assert!((dominance(&beside_a_fixed_row) - plain).abs() < 1e-15);
}
