//! What a sample of rows says about a matrix, before any iteration. The reviews of a solve correct it.

use super::amg::{answers_to_constants, free_sample};
use crate::host::Buffer;
use crate::matrix::System;
use crate::parallel::Ranks;

/// How much of the slowly converging error the constants describe.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Character {
    /// All of it: the couplings are negative, and constants nearly vanish.
    Diffusion,
    /// Some: constants nearly vanish, but many couplings are positive, as in elasticity.
    Solid,
    /// Little: rows answer a constant with either sign, as in shells, edge elements and hierarchical bases.
    Other,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub character: Character,
    /// Neighbouring rows lie on the same diagonals, as on a structured grid.
    pub is_structured: bool,
    /// A guess at the least eigenvalue of the scaled matrix, or 0 if nothing keeps that from being tiny.
    pub least_eigenvalue: f64,
}

impl Sample {
    /// Collective.
    pub fn new(system: &System<'_>, ranks: &Ranks) -> Self {
        let rows = || free_sample(system, (system.len() / 32).clamp(32, 4000));
        // The caller's constants, unless it has scaled its unknowns and those of our scaling fit better.
        let answers: Vec<[f64; 2]> = rows().map(|row| answers_to_constants(system, row, |_| true)).collect();
        let [own, flat] = ranks.sum([0, 1].map(|kind| answers.iter().map(|pair| pair[kind].abs()).sum()));
        let mut sums: Vec<f64> = answers.iter().map(|pair| pair[usize::from(flat < 0.5 * own)]).collect();
        sums.sort_unstable_by(f64::total_cmp);

        let (matrix, mut couplings) = (system.scaled(), [0.0; 2]);
        for row in rows().take(100) {
            let others = matrix.pairs(row).filter(|&(column, _)| column != row);
            others.for_each(|(_, value)| couplings[usize::from(value > 0.0)] += value.abs());
        }
        // What nearly all rows have in excess is a mass term, and the rest comes from the boundary.
        let (count, common) = (sums.len() as f64, sums.get(sums.len() / 20).map_or(0.0, |sum| sum.max(0.0)));
        let negative_sums = sums.iter().filter(|&&sum| sum < -0.01).count() as f64;
        let total = sums.iter().map(|sum| sum.max(0.0)).sum();
        let [count, common, total, negative_sums, negative, positive] =
            ranks.sum([count, common * count, total, negative_sums, couplings[0], couplings[1]]);
        let [mass, boundary] = [common, total - common].map(|sum| sum / count.max(1.0));

        // Rows 6 apart are the same component of their nodes.
        let diagonals =
            |row: usize| system.rows().row(row).0.iter().map(move |column| column.wrapping_sub(row as u32));
        let is_alike: Vec<bool> = rows()
            .take(32)
            .filter(|row| row + 6 < system.len())
            .map(|row| diagonals(row).eq(diagonals(row + 6)))
            .collect();
        let [alike, pairs] = ranks.count([is_alike.iter().filter(|&&alike| alike).count(), is_alike.len()]);

        // Linear tetrahedra have positive couplings of about 0.13 times the negative ones, and plane strain 0.25.
        let character = match () {
            () if negative_sums > 0.15 * count => Character::Other,
            () if positive > 0.2 * negative => Character::Solid,
            () => Character::Diffusion,
        };
        // As in Cheeger's inequality, the eigenvalue goes with the square of the boundary's share.
        let held = if character == Character::Diffusion { 3.0 * boundary * boundary } else { 0.0 };
        Self { character, is_structured: 2 * alike > pairs, least_eigenvalue: (mass + held).min(1.0) }
    }
}

/// Whether the neighbourhood of a row grows exponentially. Unlike a mesh, such a graph has few small
/// eigenvalues, however weakly it is held. Collective.
pub(super) fn is_expander(system: &System<'_>, ranks: &Ranks) -> bool {
    let (matrix, most) = (system.rows(), (system.len() / 8).min(1000));
    let mut shell: Buffer<u32> = free_sample(system, 16).last().map(|row| row as u32).into_iter().collect();
    let (mut ball, mut growth, mut depth) = (Buffer::copy_of(&shell), [0.0; 2], 0.0f64);
    while !shell.is_empty() && ball.len() < most {
        let mut next: Buffer<u32> =
            shell.iter().flat_map(|&row| matrix.row(row as usize).0).copied().collect();
        next.sort_unstable();
        let distinct = next.chunk_by(u32::eq).map(|same| same[0]);
        let new: Buffer<u32> = distinct.filter(|row| ball.binary_search(row).is_err()).collect();
        // The first shells of a mesh grow fast too, and with long rows there are no others.
        let most_in_a_mesh = (1.5 * (1.0 + depth.max(0.5).recip()).powi(3)).max(2.5);
        (growth, depth) = ([most_in_a_mesh * shell.len() as f64, new.len() as f64], depth + 1.0);
        ball.extend_from_slice(&new);
        ball.sort_unstable();
        shell = new.iter().copied().filter(|&row| (row as usize) < system.len()).collect();
    }
    let [in_a_mesh, found] = ranks.sum(growth);
    found > in_a_mesh
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::{Intake, Lifetime, Scaling};
    use crate::parallel::Team;
    use crate::{Matrix, Storage};

    fn expands(size: usize, edges: impl Iterator<Item = (usize, usize)>) -> bool {
        let couplings = edges.filter(|(i, j)| i != j).flat_map(|(i, j)| [((i, j), -1.0), ((j, i), -1.0)]);
        let ((rows, columns), values): ((Vec<_>, Vec<_>), Vec<_>) =
            couplings.chain((0..size).map(|row| ((row, row), 1e3))).unzip();
        let (matrix, ranks) = (Matrix::coo(size, 0, &rows, &columns, &values), &Ranks::default());
        let intake =
            Intake::new(matrix, Storage::Full, Lifetime::OneShot, ranks, &Team::new(Some(1))).unwrap();
        is_expander(&System::new(intake, Scaling::Jacobi, ranks).unwrap(), ranks)
    }

    #[test]
    fn a_mesh_is_no_expander_however_long_its_rows() {
        const SIDE: usize = 14;
        let size = SIDE.pow(3);
        for reach in [1, 2] {
            let are_near = |&(i, j): &(usize, usize)| {
                let gaps =
                    [1, SIDE, SIDE * SIDE].map(|stride| (i / stride % SIDE).abs_diff(j / stride % SIDE));
                gaps.iter().all(|&gap| gap.min(SIDE - gap) <= reach)
            };
            let pairs = (0..size).flat_map(|i| (0..i).map(move |j| (i, j)));
            assert!(!expands(size, pairs.filter(are_near)), "reach {reach}");
        }
    }

    #[test]
    fn a_random_graph_is_an_expander() {
        let (mut random, size) = (fastrand::Rng::with_seed(1), 20_000);
        for chords in [2, 4, 20] {
            assert!(
                expands(size, (0..chords * size).map(|k| (k % size, random.usize(..size)))),
                "{chords} chords"
            );
        }
    }
}
