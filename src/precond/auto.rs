//! Chooses between Jacobi and multigrid, from counts alone so that runs repeat.
//!
//! Costs are in iterations of single-precision Jacobi CG on the matrix at hand.

use super::amg::sample;
use crate::kernel::Operator;
use crate::matrix::System;
use crate::parallel::Ranks;

/// What multigrid would cost and what Jacobi is expected to need.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Forecast {
    /// Multigrid's set-up.
    pub setup: f64,
    /// Multigrid's iterations for each digit gained.
    pub amg_per_digit: f64,
    /// Jacobi's iterations for each digit, if the matrix looks like a mesh and so can be judged.
    pub jacobi_per_digit: Option<f64>,
}

/// CG's iterations for each digit at this condition number.
pub(crate) fn per_digit(condition: f64) -> f64 {
    0.5 * std::f64::consts::LN_10 * condition.sqrt()
}

impl Forecast {
    /// Collective.
    pub fn new(system: &System<'_>, operator: Option<&Operator<f32>>, ranks: &Ranks) -> Self {
        let own_entries = system.rows().entries();
        let [near, far] = operator.map_or([own_entries, 0], Operator::gathered_entries);
        let [rows, entries, near, far] =
            ranks.count([system.len(), own_entries, near, far]).map(|count| count as f64);
        // Nanoseconds on the machine of the benchmark; only their ratios matter.
        let iteration = 1.5 * rows + 0.12 * (entries - near - far).max(0.0) + 0.35 * near + 0.7 * far + 200.0;
        let setup = 150.0 * rows + 22.0 * entries + 200_000.0;
        let cycle = 4.0 * iteration + 8.0 * rows + 3000.0;
        let lowest = lowest_eigenvalue(system, ranks);
        Self {
            setup: setup / iteration,
            amg_per_digit: 2.0 * cycle / iteration,
            jacobi_per_digit: (far < 0.5 * entries).then(|| per_digit(2.0 / lowest).min(0.5 * rows.sqrt())),
        }
    }

    /// The cost of gaining `digits` with multigrid, its set-up being shared among `solves`.
    pub fn amg_cost(&self, digits: f64, solves: f64) -> f64 {
        self.setup / solves + digits * self.amg_per_digit
    }
}

/// A guess at the smallest eigenvalue of the scaled matrix, from how far the diagonal of a sample of
/// rows exceeds their negative couplings.
///
/// What nearly all rows have in excess is a mass term, and counts in full. The rest comes from the
/// boundary: its mean is of the order of the mesh width h, and the eigenvalue of the order of h².
fn lowest_eigenvalue(system: &System<'_>, ranks: &Ranks) -> f64 {
    let (matrix, scale) = (system.rows(), system.scale());
    let free = sample(system.len(), (system.len() / 16).clamp(16, 4000)).filter(|&row| scale[row] > 0.0);
    let excess = |row: usize| {
        let couplings = matrix.pairs(row).filter(|&(column, _)| scale[column] > 0.0);
        (system.analysis.sign * couplings.map(|(_, value)| value).sum::<f64>() * scale[row] * scale[row])
            .clamp(0.0, 1.0)
    };
    let mut excesses: Vec<f64> = free.map(excess).collect();
    excesses.sort_unstable_by(f64::total_cmp);
    let (count, common) = (excesses.len() as f64, excesses.get(excesses.len() / 10).copied().unwrap_or(0.0));
    let [count, common, total] = ranks.sum([count, common * count, excesses.iter().sum()]);
    if count == 0.0 {
        return 1.0;
    }
    let boundary = ((total - common) / count).min(0.1);
    (common / count + 7.0 * boundary * boundary).max(1e-12)
}
