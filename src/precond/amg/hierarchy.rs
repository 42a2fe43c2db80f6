//! Builds the levels, from the finest down. Every decision rests on sums over all ranks.

use std::sync::Arc;

use super::bottom::NULL_EIGENVALUE;
use super::coarsening::{self, Aggregates, Prolongator, Tentative};
use super::cycle::{self, Level, Solve, Transfer};
use super::galerkin::Galerkin;
use super::grid::{self, Grid, OwnedGrid, Site, with_ghosts};
use super::near_null::NearNull;
use super::recompute::Kept;
use super::smoother::highest_eigenvalue;
use super::steps::{Prolongate, Steps};
use super::work::Work;
use crate::Kernels;
use crate::host::{Buffer, interrupt};
use crate::kernel::{Scaled, SparseOperator};
use crate::matrix::{Csr, System};
use crate::parallel::{Halo, Ranks};

/// The largest level that is factorised.
pub(super) const EXACT_ROWS: usize = 200;
/// A coarse level must have at most this share of the rows.
const LEAST_COARSENING: f64 = 0.8;
/// All coarse levels together have at most this many times the entries of the finest.
const ENTRY_BUDGET: f64 = 2.0;

/// The matrix that a hierarchy is built for.
pub(super) struct Finest<'a> {
    pub site: Site<'a>,
    pub operator: &'a SparseOperator<f32>,
}

impl<'a> Finest<'a> {
    /// `bound` is Gershgorin's on the eigenvalues. Collective.
    pub fn new(grid: Grid<'a>, operator: &'a SparseOperator<f32>, bound: f64, ranks: &Ranks) -> Self {
        let [rows, entries] = grid.size(ranks);
        // The bound is sharp for the five- and seven-point stencils.
        let is_sharp = bound <= 2.01 && entries <= 7 * rows;
        let highest =
            if is_sharp { bound } else { highest_eigenvalue(operator, grid.halo, ranks).min(bound) };
        Self { site: Site { grid, depth: 0, highest, size: [rows, entries] }, operator }
    }

    /// Collective.
    pub fn of_system(system: &'a System<'_>, operator: &'a SparseOperator<f32>, ranks: &Ranks) -> Self {
        let grid =
            Grid { matrix: system.scaled(), halo: &system.intake.halo, partition: &system.intake.partition };
        Self::new(grid, operator, 1.0 + system.analysis.radius, ranks)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub steps: Steps,
    pub kernels: Kernels,
    pub recomputable: bool,
}

pub(super) struct Hierarchy {
    /// The finest first.
    pub levels: Vec<Level>,
    /// For each level with a transfer, if the plan is recomputable.
    pub kept: Vec<Kept>,
    pub plan: Plan,
    pub work: Work,
}

/// A coarse level during the set-up.
pub(super) struct Coarse {
    pub matrix: OwnedGrid,
    /// Each unknown's squared length on the finest level.
    pub mass: Buffer<f64>,
}

impl Coarse {
    /// `mass` is that of the unknowns before scaling. One that is a null vector by itself is left out like a fixed
    /// row. Collective.
    pub fn new(
        product: (Csr<'static, f64>, Arc<Halo>),
        mass: &[f64],
        fine: &Grid<'_>,
        ranks: &Ranks,
    ) -> Self {
        let least = |row: usize| 5.0 * NULL_EIGENVALUE * mass[row];
        let matrix = OwnedGrid::new(product, &least, fine.partition.team(), ranks);
        Self {
            mass: mass.iter().zip(matrix.scale.iter()).map(|(mass, scale)| mass * scale * scale).collect(),
            matrix,
        }
    }

    /// The level's place at `depth`, and its operator. Collective.
    pub fn site(&self, depth: usize, kernels: Kernels, ranks: &Ranks) -> (Site<'_>, SparseOperator<f32>) {
        let grid = self.matrix.grid();
        let operator = grid.operator(kernels);
        (
            Site {
                grid,
                depth,
                size: grid.size(ranks),
                highest: highest_eigenvalue(&operator, grid.halo, ranks),
            },
            operator,
        )
    }
}

impl Hierarchy {
    /// Collective.
    pub fn new(finest: &Finest<'_>, near_null: NearNull, plan: Plan, ranks: &Ranks) -> Self {
        let mut hierarchy = Self { levels: Vec::new(), kept: Vec::new(), plan, work: Work::default() };
        let mut next = hierarchy.add_level((finest.site, None), near_null, &[], ranks);
        while let Some((coarse, near_null)) = next {
            interrupt::poll();
            let (site, operator) = coarse.site(hierarchy.levels.len(), plan.kernels, ranks);
            next = hierarchy.add_level((site, Some(operator)), near_null, &coarse.mass, ranks);
        }
        cycle::plan_second_visits(ranks, &mut hierarchy.levels, finest.operator);
        hierarchy
    }

    /// z = M⁻¹·r. `fine` is the finest level's operator. Collective.
    pub fn apply(&mut self, ranks: &Ranks, fine: &SparseOperator<f32>, r: &[f32], z: &mut [f32]) {
        cycle::cycle(ranks, &mut self.levels, fine, r, z);
    }

    pub fn cycle_entries(&self) -> f64 {
        cycle::cycle_entries(&self.levels)
    }

    /// Rows and entries of each level, over all ranks.
    pub fn sizes(&self) -> Vec<[usize; 2]> {
        self.levels.iter().map(|level| level.size).collect()
    }

    /// Returns the next level, if this one coarsens. An empty `mass` stands for ones.
    fn add_level(
        &mut self,
        (site, matrix): (Site<'_>, Option<SparseOperator<f32>>),
        near_null: NearNull,
        mass: &[f64],
        ranks: &Ranks,
    ) -> Option<(Coarse, NearNull)> {
        let (grid, steps) = (&site.grid, self.plan.steps);
        let (size, own_rows) = (site.size, grid.matrix.rows.count());
        self.work.count_level(size, site.depth);
        if size[0] <= EXACT_ROWS && ranks.count([usize::from(own_rows > 0)])[0] <= 1 {
            self.work.count_bottom(size[0]);
            self.levels.push(Level { matrix, size, solve: Solve::Exact((steps.bottom)(grid, mass)) });
            return None;
        }
        let (transfer, next) = self.coarsen(&site, near_null, mass, ranks).unzip();
        let smoother = (steps.smoother)(&site, next.is_some());
        let solve = Solve::Iterative { smoother, spare: Buffer::zeroed(own_rows), transfer };
        self.levels.push(Level { matrix, size, solve });
        next
    }

    /// `None` if the level has too few aggregates or too many, or the next would exceed the budget.
    fn coarsen(
        &mut self,
        site: &Site<'_>,
        near_null: NearNull,
        mass: &[f64],
        ranks: &Ranks,
    ) -> Option<(Box<Transfer>, (Coarse, NearNull))> {
        let (grid, steps) = (&site.grid, self.plan.steps);
        let size @ [rows, _] = site.size;
        let aggregates = if near_null.is_partial {
            Aggregates::singletons(&near_null.vectors[0][..grid.halo.own_count()])
        } else {
            (steps.aggregation)(&(steps.strength)(site, &near_null))
        };
        self.work.count_aggregation(size, near_null.vectors.len());
        let [coarse_rows] = ranks.count([aggregates.count * near_null.vectors.len()]);
        if coarse_rows == 0 || coarse_rows as f64 > LEAST_COARSENING * rows as f64 {
            return None;
        }
        let (tentative, coarse_space) = Tentative::new(grid, near_null, &aggregates, mass, ranks);
        let most_entries = self.most_entries(size[1]);
        let attempt = |prolongate: Prolongate| {
            let prolongator = prolongate(site, &tentative);
            let product = Galerkin::new(grid, &prolongator, ranks).multiply_within(most_entries, ranks)?;
            Some((prolongator, product))
        };
        let preferred = if site.depth == 0 { steps.first_prolongator } else { steps.later_prolongator };
        // Smoothing fills in the coarse matrix of a graph that is no mesh; then do without it.
        let (prolongator, product) = attempt(preferred).or_else(|| attempt(coarsening::plain))?;
        drop(tentative);

        let coarse = Coarse::new(product, &coarse_space.mass, grid, ranks);
        let transfer = self.transfer(grid, &prolongator, &coarse.matrix.scale, ranks);
        self.work.count_transfer(size, transfer.entries, prolongator.width);
        let near_null = coarse_space.near_null.scaled_for(&coarse.matrix, ranks);
        if self.plan.recomputable {
            self.kept.push(Kept::new(prolongator, grid, &coarse.matrix, coarse_space.mass));
        }
        Some((transfer, (coarse, near_null)))
    }

    /// The budget for the level after one with so many `entries`.
    fn most_entries(&self, entries: usize) -> usize {
        let spent = self.levels.iter().map(|level| level.size[1]).sum::<usize>() + entries;
        let finest = self.levels.first().map_or(entries, |level| level.size[1]);
        let left = (1.0 + ENTRY_BUDGET) * finest as f64 - spent as f64;
        (left.min(1.5 * entries as f64) as usize).max(EXACT_ROWS * EXACT_ROWS)
    }

    fn transfer(
        &self,
        grid: &Grid<'_>,
        prolongator: &Prolongator,
        scale: &[f64],
        ranks: &Ranks,
    ) -> Box<Transfer> {
        let Prolongator { rows, transposed, transposed_partition, halo, over_correction, .. } = prolongator;
        let (scale, kernels) = (with_ghosts(scale, halo, ranks), self.plan.kernels);
        let restrictor = Scaled {
            rows: transposed.view(),
            row_scale: &scale,
            column_scale: &[],
            factor: 1.0,
            unit_diagonal: false,
        };
        let corrector = Scaled {
            rows: rows.view(),
            row_scale: &[],
            column_scale: &scale,
            factor: *over_correction,
            unit_diagonal: false,
        };
        Box::new(Transfer {
            restriction: grid::operator(restrictor, transposed_partition, None, kernels),
            prolongation: grid::operator(corrector, grid.partition, Some(halo), kernels),
            halo: Arc::clone(halo),
            entries: ranks.count([rows.values.len()])[0],
            rescaling: None,
            rhs: Buffer::zeroed(halo.len()),
            solution: Buffer::zeroed(halo.own_count()),
            second_visit: None,
        })
    }
}
