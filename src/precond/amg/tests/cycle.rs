//! The smoother, the cycle and new values.

use super::{Dense, Fixture};
use crate::Kernels;
use crate::kernel::SparseOperator;
use crate::parallel::Ranks;
use crate::precond::amg::Effort;
use crate::precond::amg::grid::Site;
use crate::precond::amg::hierarchy::{Finest, Hierarchy, Plan};
use crate::precond::amg::smoother::{Chebyshev, Smoothed, Smoother, highest_eigenvalue};
use crate::precond::amg::steps::Steps;

fn operator(fixture: &Fixture) -> SparseOperator<f32> {
    fixture.site(0).grid.operator(Kernels::default())
}

/// The matrix of a linear map.
fn matrix_of(size: usize, mut map: impl FnMut(&[f32], &mut [f32])) -> Dense {
    let column = |j: usize| {
        let (unit, mut image) = ((0..size).map(|i| f32::from(i == j)).collect::<Vec<_>>(), vec![0.0; size]);
        map(&unit, &mut image);
        image.into_iter().map(f64::from).collect()
    };
    Dense((0..size).map(column).collect()).transposed()
}

fn hierarchy(fixture: &Fixture, steps: Steps) -> Hierarchy {
    let (operator, plan) =
        (operator(fixture), Plan { steps, kernels: Kernels::default(), recomputable: true });
    Hierarchy::new(
        &Finest { site: fixture.site(0), operator: &operator },
        fixture.constant(),
        plan,
        &Ranks::default(),
    )
}

fn inverse(hierarchy: &mut Hierarchy, fixture: &Fixture) -> Dense {
    let operator = operator(fixture);
    matrix_of(fixture.site(0).size[0], |r, z| hierarchy.apply(&Ranks::default(), &operator, r, z))
}

fn recompute(hierarchy: &mut Hierarchy, fixture: &Fixture) -> bool {
    hierarchy.recompute(&Finest { site: fixture.site(0), operator: &operator(fixture) }, &Ranks::default())
}

fn is_positive_definite(Dense(mut a): Dense) -> bool {
    (0..a.len()).all(|k| {
        let pivot_row = a[k].clone();
        for row in &mut a[k + 1..] {
            let factor = row[k] / pivot_row[k];
            row.iter_mut().zip(&pivot_row).for_each(|(entry, above)| *entry -= factor * above);
        }
        pivot_row[k] > 0.0
    })
}

/// A grid with no odd cycles and next to no mass has 2 for its highest eigenvalue.
#[test]
fn the_highest_eigenvalue_is_bounded_closely() {
    let fixture = Fixture::new(&Dense::diffusion(7, 100.0, 1));
    let highest = highest_eigenvalue(&operator(&fixture), fixture.site(0).grid.halo, &Ranks::default());
    assert!((2.0..2.3).contains(&highest), "{highest}");
}

/// `before` is some matrix S times b, so `after` must be x + Sᵀ·(b − A·x). Both lower the energy if 2·S − S·A·S > 0.
#[test]
fn the_halves_of_chebyshev_are_adjoint_and_lower_the_energy() {
    let (fixture, ranks) = (Fixture::new(&Dense::diffusion(4, 10.0, 2)), Ranks::default());
    let (a, operator, mut degrees) = (fixture.dense(), operator(&fixture), vec![]);
    for highest in [2.0, 3.0, 6.0] {
        let mut smoother = Chebyshev::new(&Site { highest, ..fixture.site(0) }, true);
        let s = matrix_of(64, |b, x| {
            if let Smoothed::MultipleOfRhs(factor) =
                smoother.before(&ranks, &operator, b, [x, &mut [0.0; 64]])
            {
                x.iter_mut().zip(b).for_each(|(x, b)| *x = factor * b);
            }
        });
        matrix_of(64, |b, x| smoother.after(&ranks, &operator, b, [&mut [0.0; 64], x]))
            .assert_near(&s.transposed(), 1e-5);
        let of_guess =
            matrix_of(64, |guess, x| smoother.after(&ranks, &operator, &[0.0; 64], [&mut guess.to_vec(), x]));
        of_guess.assert_near(&Dense::identity(64).plus(&s.times(&a).scaled(-1.0)), 1e-5);
        assert!(is_positive_definite(s.scaled(2.0).plus(&s.times(&a).times(&s).scaled(-1.0))));
        degrees.push(smoother.products());
    }
    assert!(degrees.is_sorted_by(|a, b| a < b), "{degrees:?}");
}

#[test]
fn the_cycle_is_symmetric_and_positive_definite_before_and_after_new_values() {
    let [first, second] = [1, 2].map(|seed| Fixture::new(&Dense::diffusion(9, 1e3, seed)));
    for effort in [Effort::Quick, Effort::Thorough] {
        let mut hierarchy = hierarchy(&first, Steps::new(effort));
        assert!(hierarchy.levels.len() > 2, "{:?}", hierarchy.sizes());
        let before = inverse(&mut hierarchy, &first);
        assert!(recompute(&mut hierarchy, &first));
        inverse(&mut hierarchy, &first).assert_near(&before, 1e-4);
        assert!(recompute(&mut hierarchy, &second));
        for inverse in [before, inverse(&mut hierarchy, &second)] {
            inverse.assert_near(&inverse.transposed(), 1e-4);
            assert!(is_positive_definite(inverse));
        }
    }
}

/// A smoother of another kind, which leaves only the coarse correction.
struct Idle;

impl Smoother for Idle {
    fn before(&mut self, _: &Ranks, _: &SparseOperator<f32>, _: &[f32], _: [&mut [f32]; 2]) -> Smoothed {
        Smoothed::MultipleOfRhs(0.0)
    }

    fn after(&mut self, _: &Ranks, _: &SparseOperator<f32>, _: &[f32], [guess, x]: [&mut [f32]; 2]) {
        x.copy_from_slice(guess);
    }

    fn products(&self) -> usize {
        0
    }
}

/// M⁻¹ = P·(Pᵀ·A·P)⁻¹·Pᵀ exactly if M⁻¹·A·M⁻¹ = M⁻¹ for the A at hand.
#[test]
fn the_coarse_correction_is_a_projection_also_for_new_values() {
    let [first, second] =
        [(3.0, 1), (100.0, 2)].map(|(contrast, seed)| Fixture::new(&Dense::diffusion(7, contrast, seed)));
    let mut hierarchy =
        hierarchy(&first, Steps { smoother: |_, _| Box::new(Idle), ..Steps::new(Effort::Thorough) });
    for fixture in [&first, &second] {
        let inverse = inverse(&mut hierarchy, fixture);
        inverse.times(&fixture.dense()).times(&inverse).assert_near(&inverse, 1e-3);
        assert!(recompute(&mut hierarchy, &second));
    }
    assert!(!recompute(&mut hierarchy, &Fixture::new(&Dense::diffusion(7, 3.0, 1).scaled(1e60))));
}
