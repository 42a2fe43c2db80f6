//! Chooses between Jacobi and multigrid, from counts alone so that runs repeat.
//!
//! Costs are in iterations of single-precision Jacobi CG on the matrix at hand.

use super::amg::{answers_to_constants, free_sample, sample};
use crate::kernel::{SparseOperator, repeats_itself};
use crate::matrix::System;
use crate::parallel::Ranks;

/// About where the vectors of an iteration stop fitting the cache.
const CACHED_ROWS: f64 = 500_000.0;
/// About the bytes that a core's own cache holds.
const NEAR_CACHE: f64 = 1.6e6;
/// The least [`positive_couplings`] of elasticity and the like. Linear tetrahedra have about 0.13, and plane
/// elasticity 0.25.
const ELASTIC: f64 = 0.2;

/// What multigrid would cost and what Jacobi is expected to need.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Forecast {
    /// Multigrid's set-up.
    pub setup: f64,
    /// Multigrid's iterations for each digit gained.
    pub amg_per_digit: f64,
    /// Jacobi's iterations for each digit, if the matrix looks like a mesh and so can be judged.
    pub jacobi_per_digit: Option<f64>,
    /// Multigrid cannot guess the near-null space, and without it saves fewer iterations than a cycle costs.
    pub needs_hints: bool,
}

/// CG's bound on its iterations for each digit at this condition number.
fn most_per_digit(condition: f64) -> f64 {
    0.5 * std::f64::consts::LN_10 * condition.sqrt()
}

/// What CG can still be expected to take after `steps`. It takes half its bound if it soon finds the few lowest
/// eigenvalues. The longer it runs, the likelier it is that there are many.
pub(crate) fn likely_per_digit(condition: f64, steps: usize) -> f64 {
    let bound = most_per_digit(condition);
    (0.5 * (steps as f64).max(bound)).min(bound)
}

impl Forecast {
    /// Collective.
    pub fn new(system: &System<'_>, operator: Option<&SparseOperator<f32>>, ranks: &Ranks) -> Self {
        let own_entries = system.rows().entries();
        let [near, far] = operator.map_or([own_entries, 0], SparseOperator::gathered_entries);
        let regular = own_entries.saturating_sub(near + far);
        // The layout's size would tell this too, but what it shares depends on the thread count.
        let repeated = if repeats_itself::<f32, f64>(&system.scaled()) { regular } else { 0 };
        let counts = [system.len(), own_entries, near, far, regular, repeated];
        let [rows, entries, near, far, regular, repeated] = ranks.count(counts).map(|count| count as f64);
        // Nanoseconds, fitted to the benchmark's profiles; only their ratios matter.
        let spilled = (rows / CACHED_ROWS).min(1.0);
        let product = 0.12 * regular - 0.07 * repeated + 0.42 * near + 1.25 * far;
        let vectors = (0.3 + 0.7 * spilled) * rows;
        let three_passes = 150.0 + vectors + product;
        // One pass hides much of the vectors' time behind the product. Multigrid has no such gain.
        let is_one_pass =
            ranks.is_serial() && operator.is_some_and(|operator| operator.wavefront().is_some());
        let from_memory = three_passes - if is_one_pass { 0.6 * vectors } else { 0.0 };
        // The near cache speeds up Jacobi's loops far more than multigrid's set-up and its short coarse loops.
        let iteration = from_memory * (0.6 + 0.4 * ((4.0 * entries + 32.0 * rows) / NEAR_CACHE).min(1.0));
        let setup = 100_000.0 + 170.0 * rows + 10.0 * entries + 30.0 * far;
        let cycle = 2000.0 + 4.5 * three_passes + 3.0 * rows;
        // Multigrid needs about twice the cycles for elasticity and the like as for diffusion.
        let positive = positive_couplings(system, ranks);
        let is_like_diffusion = positive < ELASTIC;
        let cycles_per_digit = if is_like_diffusion { 2.2 } else { 4.4 };
        // It also saves about one refresh in two and a half digits.
        let amg_digit = cycles_per_digit * cycle - 0.4 * (8.0 * rows + 1.2 * entries);
        let jacobi_per_digit = || most_per_digit(2.0 / felt_eigenvalue(system, positive, ranks));
        Self {
            setup: setup / iteration,
            amg_per_digit: amg_digit / iteration,
            jacobi_per_digit: (far < 0.5 * entries).then(jacobi_per_digit),
            needs_hints: !is_like_diffusion && mixes_kinds_of_unknown(system, ranks),
        }
    }

    /// The cost of gaining `digits` with multigrid, its set-up being shared among `solves`.
    pub fn amg_cost(&self, digits: f64, solves: f64) -> f64 {
        self.setup / solves + digits * self.amg_per_digit
    }
}

/// The weight of the couplings that have the sign of the diagonal over that of the others, in a sample of rows.
fn positive_couplings(system: &System<'_>, ranks: &Ranks) -> f64 {
    let (matrix, mut weights) = (system.scaled(), [0.0; 2]);
    for row in sample(system.len(), 100) {
        let couplings = matrix.pairs(row).filter(|&(column, _)| column != row);
        couplings.for_each(|(_, value)| weights[usize::from(value > 0.0)] += value.abs());
    }
    let [negative, positive] = ranks.sum(weights);
    positive / negative.max(f64::MIN_POSITIVE)
}

/// Whether coupled rows answer a constant vector very differently, as the displacements and rotations of
/// beams, plates and shells do. Multigrid builds on the constants. A mass term also keeps them from being null
/// vectors, but harmlessly, and alike in neighbouring rows.
fn mixes_kinds_of_unknown(system: &System<'_>, ranks: &Ranks) -> bool {
    let (matrix, scale) = (system.scaled(), system.scale());
    let answers = |row: usize| answers_to_constants(system, row, |_| true);
    let mut sums = [0.0; 3];
    for (number, row) in sample(system.len(), 100).enumerate() {
        let columns = matrix.rows.own_row(row).0;
        let neighbour = columns.get(number % columns.len().max(1)).map_or(row, |&column| column as usize);
        if scale[row] > 0.0 && scale[neighbour] > 0.0 {
            let (here, there) = (answers(row), answers(neighbour));
            sums =
                [sums[0] + 1.0, sums[1] + (here[0] - there[0]).abs(), sums[2] + (here[1] - there[1]).abs()];
        }
    }
    let [pairs, own, flat] = ranks.sum(sums);
    // Multigrid takes the better constants. Solids have up to 0.12 unless they are mostly boundary, and
    // structures 0.24 or more.
    own.min(flat) > 0.17 * pairs
}

/// A guess at the smallest eigenvalue that CG feels: that for which its bound gives the count it takes. Collective.
///
/// A mass term counts in full. What the boundary holds of a constant vector is spread along the mesh. The
/// factors are fitted to diffusion and elasticity in many shapes and with many boundaries.
fn felt_eigenvalue(system: &System<'_>, positive: f64, ranks: &Ranks) -> f64 {
    let ([mass, boundary], length) = (excess_of_diagonal(system, ranks), mesh_length(system, ranks));
    // A hold weaker than that of one face leaves a single low eigenvalue, which CG soon removes.
    let boundary = boundary.max(0.3 / length);
    // In a thin body that is held all round, the way to the boundary counts, and not the length.
    let length = length.min(2.0 / boundary);
    // Positive couplings come from skewed elements and from solids, which take up to twice the iterations.
    mass + 9.0 / (1.0 + 12.0 * positive.min(ELASTIC)) * boundary / length
}

/// How far the diagonal of a sample of scaled rows exceeds their negative couplings: by what nearly all rows
/// have, which is a mass term, and by the mean of the rest, which comes from the boundary.
fn excess_of_diagonal(system: &System<'_>, ranks: &Ranks) -> [f64; 2] {
    let (matrix, scale) = (system.rows(), system.scale());
    let free = free_sample(system, (system.len() / 16).clamp(16, 4000));
    let excess = |row: usize| {
        let couplings = matrix.pairs(row).filter(|&(column, _)| scale[column] > 0.0);
        (system.analysis.sign * couplings.map(|(_, value)| value).sum::<f64>() * scale[row] * scale[row])
            .clamp(0.0, 1.0)
    };
    let mut excesses: Vec<f64> = free.map(excess).collect();
    excesses.sort_unstable_by(f64::total_cmp);
    let (count, common) = (excesses.len() as f64, excesses.get(excesses.len() / 10).copied().unwrap_or(0.0));
    let [count, common, total] = ranks.sum([count, common * count, excesses.iter().sum()]);
    if count == 0.0 { [1.0, 0.0] } else { [common / count, (total - common) / count] }
}

/// How many rows lie along the mesh. A banded numbering shows it, and no mesh is shorter than a cube.
fn mesh_length(system: &System<'_>, ranks: &Ranks) -> f64 {
    let (matrix, halo, rows) = (system.rows(), &system.intake.halo, system.global_rows() as f64);
    // The shorter side of a row is not misled by unknowns that are numbered apart, such as those of edges.
    let reach = |row: usize| {
        let (own, columns) = (halo.global(row), matrix.pairs(row).map(|(column, _)| halo.global(column)));
        let (first, last) =
            columns.fold((own, own), |(first, last), column| (first.min(column), last.max(column)));
        (own - first).min(last - own)
    };
    let mut reaches: Vec<u64> = free_sample(system, 32).map(reach).collect();
    reaches.sort_unstable();
    let (count, median) = (reaches.len() as u64, reaches.get(reaches.len() / 2).copied().unwrap_or(0));
    let [count, total] = ranks.sum([count as f64, (median * count) as f64]);
    (rows / (total / count.max(1.0)).max(1.0)).max(rows.cbrt())
}
