//! Prices each preconditioner by counted work, so that runs repeat. The unit is the time of one entry in a
//! single-precision product, and the weights say how many of those another operation takes.

use std::sync::Arc;

use super::amg::{self, Effort};
use super::cholesky::{self, Cost, Symbolic};
use super::sampling::{Character, Sample};
use super::{Materials, Rung, Work};
use crate::Precision;
use crate::host::memory;

/// Ordering and the symbolic phase, for each row and each entry of the matrix.
const ORDERING: [f64; 2] = [900.0, 25.0];
/// Building the layout that an iterative method multiplies by, for each entry.
const LAYOUT: f64 = 8.0;
/// A product in double precision from the caller's rows, for each entry.
const PLAIN_PRODUCT: f64 = 2.5;
/// The vector updates of an iteration, for each row.
const VECTORS: f64 = 5.0;
/// The error test takes about as many iterations as this many more digits.
const CHECKING_DIGITS: f64 = 2.0;

/// The solves that a choice is made for.
#[derive(Clone, Copy)]
pub(super) struct Outlook {
    /// That each must gain.
    pub digits: f64,
    /// How many are expected to share a factor, which serves one matrix.
    pub factor_solves: f64,
    /// How many are expected to share multigrid's hierarchy, which bears small changes.
    pub amg_solves: f64,
    /// The price to beat was measured on this matrix, and is no guess.
    pub is_proven: bool,
}

impl Outlook {
    pub fn one_solve(digits: f64) -> Self {
        Self { digits, factor_solves: 1.0, amg_solves: 1.0, is_proven: true }
    }
}

/// CG's bound on its iterations for each digit at this condition number.
pub(super) fn most_per_digit(condition: f64) -> f64 {
    0.5 * std::f64::consts::LN_10 * condition.sqrt()
}

pub(super) fn of_factor(cost: Cost, rows: f64, precision: Precision) -> Work {
    let words = if precision == Precision::Single { 1.0 } else { 2.0 };
    let numerical =
        words * (0.04 * cost.multiply_adds + 4.0 * cost.entries) + 4.0 * cost.entries + 400.0 * rows;
    Work { setup: numerical, recompute: 0.8 * numerical, apply: 1.1 * words * cost.entries + 40.0 * rows }
}

/// What is known so far of the costs on one pattern. Each piece is found when a choice first turns on it.
#[derive(Default)]
pub(super) struct Prices {
    /// Rows and entries, over all ranks.
    size: Option<[f64; 2]>,
    product: Option<f64>,
    sample: Option<Sample>,
    /// Multigrid's set-up and cycle.
    amg: Option<[f64; 2]>,
    estimate: Option<Cost>,
    pub symbolic: Option<Arc<Symbolic>>,
    /// The factor's size may not pass this. `None` is half of what the machine has free.
    max_memory: Option<usize>,
}

impl Prices {
    pub fn new(max_memory: Option<usize>) -> Self {
        Self { max_memory, ..Self::default() }
    }

    pub fn forget_values(&mut self) {
        (self.sample, self.amg) = (None, None);
    }

    fn size(&mut self, Materials { system, ranks, .. }: &Materials<'_>) -> [f64; 2] {
        let count = || ranks.count([system.len(), system.rows().entries()]).map(|count| count as f64);
        *self.size.get_or_insert_with(count)
    }

    fn sample(&mut self, materials: &Materials<'_>) -> Sample {
        *self.sample.get_or_insert_with(|| Sample::new(materials.system, materials.ranks))
    }

    pub fn is_solid(&mut self, materials: &Materials<'_>) -> bool {
        matches!(self.sample(materials).character, Character::Solid)
    }

    /// One iteration under `rung`, whose application costs `apply`.
    pub fn iteration(&mut self, materials: &Materials<'_>, rung: Rung, apply: f64) -> f64 {
        let [rows, entries] = self.size(materials);
        match rung {
            Rung::Diagonal => self.product(materials) + 0.5 * VECTORS * rows,
            Rung::Cholesky(_) => PLAIN_PRODUCT * entries + 2.0 * VECTORS * rows + apply,
            Rung::Amg(_) | Rung::Asked(_) => self.entry(materials) * (entries + apply) + VECTORS * rows,
        }
    }

    /// An entry in a cycle's products, beside one on a structured grid.
    fn entry(&mut self, materials: &Materials<'_>) -> f64 {
        if self.sample(materials).is_structured { 1.0 } else { 1.5 }
    }

    /// A product by the layout: an entry on a diagonal has no index to read, and one far away waits for memory.
    fn product(&mut self, materials: &Materials<'_>) -> f64 {
        let entries = self.size(materials)[1];
        let Some(layout) = materials.layouts.get::<f32>() else {
            let each = if self.sample(materials).is_structured { 0.5 } else { 1.0 };
            return self.product.unwrap_or(each * entries);
        };
        *self.product.get_or_insert_with(|| {
            let [near, far] = materials.ranks.count(layout.gathered_entries()).map(|count| count as f64);
            0.4 * (entries - near - far).max(0.0) + near + 3.0 * far
        })
    }

    /// The layout, unless it is there.
    fn layout(&mut self, materials: &Materials<'_>) -> f64 {
        if materials.layouts.is_empty() { LAYOUT * self.size(materials)[1] } else { 0.0 }
    }

    /// A solve by Jacobi's iteration, as far as the sample tells.
    pub fn jacobi(&mut self, materials: &Materials<'_>, digits: f64) -> f64 {
        // CG takes about three quarters of its bound, and on a small system ends soon after it runs out of dimensions.
        let per_digit = 0.75 * most_per_digit(2.0 / self.sample(materials).least_eigenvalue);
        let iterations = (per_digit * (digits + CHECKING_DIGITS)).min(2.0 * self.size(materials)[0]);
        self.layout(materials) + iterations * self.iteration(materials, Rung::Diagonal, 0.0)
    }

    /// A solve by multigrid, with its share of the set-up.
    pub fn amg(&mut self, materials: &Materials<'_>, outlook: Outlook) -> f64 {
        let [setup, cycle] = *self.amg.get_or_insert_with(|| {
            let forecast = amg::forecast(materials.system, materials.hints, materials.ranks);
            [forecast.setup_work, forecast.cycle_entries]
        });
        let Sample { character, is_structured, .. } = self.sample(materials);
        let per_digit = match character {
            Character::Diffusion if is_structured => 2.2,
            Character::Diffusion => 3.5,
            Character::Other if materials.hints.is_none_or(|hints| !hints.is_complete()) => 25.0,
            Character::Solid | Character::Other => 6.0,
        };
        let iteration = self.iteration(materials, Rung::Amg(Effort::Quick), cycle);
        (self.layout(materials) + setup) / outlook.amg_solves
            + per_digit * (outlook.digits + CHECKING_DIGITS) * iteration
    }

    /// A solve by a factor of this size, with its share of the numerical phase.
    fn by_factor(
        &mut self,
        materials: &Materials<'_>,
        cost: Cost,
        precision: Precision,
        outlook: Outlook,
    ) -> f64 {
        let work = of_factor(cost, self.size(materials)[0], precision);
        let iteration = self.iteration(materials, Rung::Cholesky(precision), work.apply);
        match precision {
            // It gains two or three digits in a step, and now and then has to give way to double.
            Precision::Single => {
                1.2 * work.setup / outlook.factor_solves
                    + (0.5 * outlook.digits + 3.0 / outlook.factor_solves) * iteration
            }
            Precision::Double => {
                work.setup / outlook.factor_solves + (1.0 + 1.0 / outlook.factor_solves) * iteration
            }
        }
    }

    /// The cheapest of the factors in these `precisions` that fit in memory, if a solve by it costs less than
    /// `bar`. The ordering is computed only if a rough estimate leaves that open.
    pub fn cholesky(
        &mut self,
        materials: &Materials<'_>,
        precisions: &[Precision],
        outlook: Outlook,
        bar: f64,
    ) -> Option<(Precision, f64)> {
        if !materials.ranks.is_serial() || precisions.is_empty() {
            return None;
        }
        let (pattern, [rows, entries]) = (materials.system.rows(), self.size(materials));
        if self.symbolic.is_none() && bar.is_finite() {
            let ordering = (ORDERING[0] * rows + ORDERING[1] * entries) / outlook.factor_solves;
            let total = |prices: &mut Self, cost| {
                let each =
                    precisions.iter().map(|&precision| prices.by_factor(materials, cost, precision, outlook));
                ordering + each.fold(f64::INFINITY, f64::min)
            };
            let without_fill = Cost { multiply_adds: 0.0, entries: 0.5 * entries };
            if total(self, without_fill) > bar {
                return None;
            }
            let estimate = *self.estimate.get_or_insert_with(|| cholesky::estimate(pattern));
            // On an irregular graph the estimate can be far too high. That is worth finding out once the ordering
            // costs little beside a price that is known.
            let is_known = outlook.is_proven || self.sample(materials).character == Character::Other;
            let doubt = if is_known && bar > 4.0 * ordering { 10.0f64 } else { 1.0 };
            let hoped = Cost {
                multiply_adds: estimate.multiply_adds / doubt,
                entries: estimate.entries / doubt.sqrt(),
            };
            if total(self, hoped) > bar {
                return None;
            }
        }
        let team = materials.system.partition().team();
        let symbolic =
            self.symbolic.get_or_insert_with(|| Arc::new(Symbolic::new(pattern, team, self.estimate)));
        let (cost, bytes) = (symbolic.cost(), [symbolic.bytes::<f32>(), symbolic.bytes::<f64>()]);
        let most = self.max_memory;
        let fits = |precision: &Precision| {
            let bytes = bytes[usize::from(*precision == Precision::Double)];
            most.map_or_else(|| memory::can_spare(bytes), |most| bytes <= most)
        };
        let priced = |precision| (precision, self.by_factor(materials, cost, precision, outlook));
        let cheapest = precisions.iter().copied().filter(fits).map(priced).min_by(|a, b| a.1.total_cmp(&b.1));
        cheapest.filter(|&(_, price)| price < bar)
    }
}
