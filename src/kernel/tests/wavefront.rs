//! One pass against the loops that it stands for.

use super::{Case, below, every_layout, noise, source, unscaled, vector};
use crate::kernel::{CgUpdate, Isa, Real, Scaled, dense};
use crate::parallel::{Partition, Team};

fn check<T: Real>(case: &Case, symmetric: bool) {
    let len = case.width;
    let rows = case.rows();
    let matrix = Scaled { unit_diagonal: true, ..unscaled(rows) };
    let [r_step, x_step, weight, beta] = [0.3, -0.7, 0.9, 0.4];
    let update =
        CgUpdate { r_step: T::of(r_step), x_step: T::of(x_step), weight: T::of(weight), beta: T::of(beta) };
    let before = [1, 2, 3, 4].map(|seed| vector::<T>(len, seed));

    let [mut x, mut r, mut p, mut q] =
        before.each_ref().map(|v| v.iter().map(|v| v.wide()).collect::<Vec<_>>());
    for row in 0..len {
        r[row] -= r_step * q[row];
        x[row] += x_step * p[row];
        p[row] = weight * r[row] + beta * p[row];
    }
    for (row, q) in q.iter_mut().enumerate() {
        *q = rows.pairs(row).map(|(column, value)| p[column] * if column == row { 0.0 } else { value }).sum();
        *q += p[row];
    }

    let mut on_one_thread = Vec::new();
    for threads in [1, 2, 7] {
        let partition = &Partition::new(&Team::new(Some(threads)), &case.offsets);
        assert!(partition.parts() >= threads.min(3));
        let mut results = Vec::new();
        for (name, layout) in every_layout::<T>(&source(matrix, symmetric, partition)) {
            let Some(wavefront) = layout.wavefront(partition) else { continue };
            for isa in Isa::available() {
                let (mut after, name) = (before.clone(), format!("{name} on {}", isa.name()));
                let sums = wavefront.update_and_multiply(isa, update, after.each_mut().map(|v| &mut v[..]));
                for (actual, expected) in after.iter().zip([&x, &r, &p, &q]) {
                    let is_close = |row: usize| {
                        let tolerance = 8.0 * T::EPSILON * (1 + rows.row(row).0.len()) as f64;
                        (actual[row].wide() - expected[row]).abs() <= tolerance
                    };
                    assert_eq!((0..len).find(|&row| !is_close(row)), None, "{name}");
                }
                for (sum, (a, b)) in sums.into_iter().zip([(&p, &q), (&r, &r), (&r, &q), (&q, &q)]) {
                    let terms: Vec<f64> = a.iter().zip(b).map(|(a, b)| a * b).collect();
                    let tolerance = 100.0 * T::EPSILON * terms.iter().map(|term| term.abs()).sum::<f64>();
                    // One long sum would itself be off by more than that.
                    let expected: f64 = terms.chunks(500).map(|terms| terms.iter().sum::<f64>()).sum();
                    assert!((sum - expected).abs() <= tolerance, "{name}");
                }
                let mut settled = before[1].clone();
                dense::add_and_square(isa, &mut settled, -update.r_step, &before[3]);
                assert!(settled == after[1], "{name}: r has other bits than on its own");
                results.push((sums, after));
            }
        }
        assert_eq!(results.len(), (1 + usize::from(symmetric)) * Isa::available().len());
        if threads == 1 {
            on_one_thread = results;
        } else {
            assert!(results == on_one_thread, "other bits on {threads} threads");
        }
    }
}

fn check_both(case: &Case, symmetric: bool) {
    check::<f32>(case, symmetric);
    check::<f64>(case, symmetric);
}

/// Bands that are narrow, that take a sweep with a lead, that take several, and that span several threads.
#[test]
fn one_pass_over_a_band_matches_its_definition() {
    let bands = [
        &[1, 40, 1500][..],
        &[1, 1024],
        &[40, 41, 42, 43, 44],
        &[1, 2, 3, 70, 71, 72, 5000, 5001],
        &[1, 13_000],
    ];
    for diagonals in bands {
        check_both(&Case::stencil(36_011, diagonals, 0.001, false), true);
    }
    check_both(&Case::stencil(20_480, &[1, 29, 30, 31], 0.001, true), true);
}

#[test]
fn one_pass_over_a_band_beyond_the_cache_matches_its_definition() {
    check::<f64>(&Case::stencil(270_007, &[1, 2, 70, 4900], 0.0, false), true);
}

/// The farthest column belongs to a gathered row, to a node, or to a long row, and lies on either side.
#[test]
fn one_pass_over_a_mesh_matches_its_definition() {
    let len = 20_005;
    let near =
        |row: usize, k: usize| (row + below(900, (row * 13 + k) as u64)).saturating_sub(450).min(len - 1);
    let mesh = (0..len).flat_map(|row| (0..3 + row % 5).map(move |k| (row, near(row, k))));
    let blocks = |far: usize| (9216..9264).flat_map(move |row| (0..6).map(move |k| (row, far + k + row / 3)));
    for far in [2000, 13_000] {
        let single = vec![(9000, far)];
        let long = (0..601).map(|k| (9000, far + k)).collect();
        for special in [single, blocks(far).collect(), long] {
            let places = mesh.clone().filter(|(row, _)| !(9216..9264).contains(row)).chain(special);
            check::<f32>(&Case::new(len, len, places.map(|(i, j)| (i, j, noise((i + 3 * j) as u64)))), false);
        }
    }
}
