//! The constant function in a hierarchical or modal basis, as high-order and discontinuous elements have.
//!
//! It is 1 in the unknowns of the lowest order and 0 in the others. Relaxing A·x = 0 from all ones leaves roughly that,
//! and rounding makes it exact.

use std::mem::swap;

use super::Units;
use crate::host::Buffer;
use crate::parallel::Ranks;
use crate::precond::amg::hierarchy::Finest;
use crate::precond::amg::sampling::{answers_to_constants, free_sample};

/// Each round is a Chebyshev polynomial of this degree, which damps the spectrum down to this share of its end.
const DEGREE: usize = 20;
const DAMPED: f64 = 1.0 / 150.0;
const ROUNDS: usize = 3;
/// An entry this near to 1 is taken for it.
const ROUNDING: f64 = 0.4;
/// What the boundary may leave of the mean answer to a true constant.
const MOST_DEFECT: f64 = 0.03;

/// The constant, for the scaled matrix, if there is such a one. Adds to `work`. Collective.
pub(super) fn search(
    units: &Units<'_>,
    finest: &Finest<'_>,
    work: &mut f64,
    ranks: &Ranks,
) -> Option<Buffer<f64>> {
    // The bases in question have large couplings of both signs, unlike a diagonally dominant matrix.
    if finest.site.highest <= 2.01 {
        return None;
    }
    let (system, ones) = (units.system, units.scaled(&|_| 1.0));
    let [rows, entries] = finest.site.size;
    let mut constant = Buffer::copy_of(&ones);
    for _ in 0..ROUNDS {
        let relaxed = relax(finest, &constant[..system.len()], ranks);
        *work += (DEGREE * entries) as f64;
        for ((constant, &one), &relaxed) in constant.iter_mut().zip(ones.iter()).zip(relaxed.iter()) {
            *constant = if (f64::from(relaxed) - one).abs() < ROUNDING * one { one } else { 0.0 };
        }
        system.intake.halo.complete(ranks, &mut constant);
        let is_one = |index: usize| constant[index] > 0.0;
        let answers = free_sample(system, 500).map(|row| {
            let is_reached = system.rows().pairs(row).any(|(column, _)| is_one(column));
            // A row that the vector does not reach counts against it, or a nearly empty one would pass.
            if is_reached { answers_to_constants(system, row, is_one)[0].abs() } else { 0.1 }
        });
        let [sampled, defect] = answers.fold([0.0; 2], |[count, sum], answer| [count + 1.0, sum + answer]);
        let [sampled, defect, chosen] =
            ranks.sum([sampled, defect, (0..system.len()).filter(|&row| is_one(row)).count() as f64]);
        if chosen == 0.0 || chosen > 0.6 * rows as f64 {
            break;
        }
        if defect < MOST_DEFECT * sampled {
            return Some(constant);
        }
    }
    None
}

/// The three-term Chebyshev iteration for A·x = 0. Collective.
fn relax(finest: &Finest<'_>, start: &[f64], ranks: &Ranks) -> Buffer<f32> {
    let highest = finest.site.highest;
    let (centre, radius) = (0.5 * highest * (1.0 + DAMPED), 0.5 * highest * (1.0 - DAMPED));
    let mut previous: Buffer<f32> = start.iter().map(|&entry| entry as f32).collect();
    let [mut current, mut next] = [(); 2].map(|()| Buffer::<f32>::zeroed(start.len()));
    ranks.checkpoint();
    finest.operator.combine(ranks, &mut current, [-centre.recip() as f32, 1.0, 0.0], &previous, &previous);
    let mut rho = radius / centre;
    for _ in 1..DEGREE {
        let new = (2.0 * centre / radius - rho).recip();
        let factors = [-2.0 * new / radius, 1.0 + new * rho, -new * rho].map(|factor| factor as f32);
        finest.operator.combine(ranks, &mut next, factors, &current, &previous);
        swap(&mut previous, &mut current);
        swap(&mut current, &mut next);
        rho = new;
    }
    current
}
