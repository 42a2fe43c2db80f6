//! Builds the hierarchy. Every decision rests on sums over all ranks.

use std::sync::Arc;

use super::aggregation::{Aggregates, inverse_roots};
use super::bottom::{DenseCholesky, NULL_EIGENVALUE};
use super::galerkin::Galerkin;
use super::near_null::{Hints, NearNull};
use super::nodes::Nodes;
use super::prolongator::Tentative;
use super::smoother::{Smoother, highest_eigenvalue};
use super::transpose::transpose;
use super::{Amg, Coarse, Effort, Level, Options, work};
use crate::host::Buffer;
use crate::kernel::{Isa, Real, Rows, Scaled, Source, SparseOperator};
use crate::matrix::{Csr, System};
use crate::parallel::{Halo, Partition, Ranks};

/// The largest level that is factorised.
const EXACT_ROWS: usize = 200;
/// A coarse level must have at most this share of the rows.
const LEAST_COARSENING: f64 = 0.8;
/// All coarse levels together have at most this many times the entries of the finest.
const ENTRY_BUDGET: f64 = 2.0;

/// Piecewise constants have too much energy, so their correction comes out too small by about this factor.
const OVER_CORRECTION: f64 = 1.6;
/// Below the first coarsening, a level with at most this share of the entries is visited twice.
const CHEAP_LEVEL: f64 = 0.3;

/// One level's matrix during set-up.
pub(super) struct Grid<'a> {
    pub matrix: Scaled<'a, f64>,
    pub halo: &'a Arc<Halo>,
    pub partition: &'a Arc<Partition>,
}

/// The transfers to a coarse level, and its matrix.
struct Coarsening {
    prolongator: Csr<'static, f32>,
    restrictor: Csr<'static, f32>,
    restrictor_partition: Arc<Partition>,
    matrix: Csr<'static, f64>,
    halo: Arc<Halo>,
}

struct Setup<'a> {
    ranks: &'a Ranks,
    options: Options,
    work: f64,
    /// Of the finest level, whose clock no other may lower.
    isa: Isa,
    /// Gershgorin's bound on the finest level's eigenvalues.
    finest_bound: f64,
    /// Aggregates to use again, coarsest first.
    earlier: Vec<Aggregates>,
    aggregates: Option<Vec<Aggregates>>,
    sizes: Vec<[usize; 2]>,
}

impl Amg {
    /// Collective. `fine` is the system's own operator.
    pub fn new(
        system: &System<'_>,
        fine: &SparseOperator<f32>,
        hints: Option<&Hints>,
        options: Options,
        ranks: &Ranks,
    ) -> Self {
        Self::build((system, fine), hints.cloned(), options, Vec::new(), ranks)
    }

    /// Takes new values on the same pattern and the same fixed rows, and keeps the aggregates. Collective.
    pub fn refresh(&mut self, system: &System<'_>, fine: &SparseOperator<f32>, ranks: &Ranks) {
        let earlier = std::mem::take(&mut self.aggregates);
        *self = Self::build((system, fine), self.hints.clone(), self.options, earlier, ranks);
    }

    fn build(
        (system, fine): (&System<'_>, &SparseOperator<f32>),
        hints: Option<Hints>,
        options: Options,
        earlier: Vec<Aggregates>,
        ranks: &Ranks,
    ) -> Self {
        let mut setup = Setup {
            ranks,
            options,
            work: 0.0,
            isa: fine.isa(),
            finest_bound: 1.0 + system.analysis.radius,
            earlier: earlier.into_iter().rev().collect(),
            aggregates: options.refreshable.then(Vec::new),
            sizes: Vec::new(),
        };
        let grid =
            Grid { matrix: system.scaled(), halo: &system.intake.halo, partition: &system.intake.partition };
        let finest = setup.level(&grid, fine, NearNull::new(system, hints.as_ref(), ranks), &[]);
        log::debug!("multigrid levels as [rows, entries]: {:?}", setup.sizes);
        let cycle_entries = finest.cycle_entries(setup.sizes[0][1], ranks);
        Self {
            options,
            hints,
            setup_work: setup.work,
            cycle_entries,
            finest,
            aggregates: setup.aggregates.unwrap_or_default(),
            sizes: setup.sizes,
        }
    }
}

impl Setup<'_> {
    /// Whether the prolongator to the level at `depth` is smoothed.
    fn smooths(&self, depth: usize) -> bool {
        depth > 0 || self.options.effort == Effort::Thorough
    }

    fn operator<V: Real>(
        &self,
        matrix: Scaled<'_, V>,
        partition: &Arc<Partition>,
        halo: Option<&Arc<Halo>>,
    ) -> SparseOperator<f32> {
        SparseOperator::new(Source {
            matrix,
            symmetric: false,
            updatable: false,
            kernels: self.options.kernels,
            isa: self.isa,
            partition,
            halo,
        })
    }

    /// `mass` is each unknown's squared length on the finest level; empty for all ones.
    fn level(
        &mut self,
        grid: &Grid<'_>,
        operator: &SparseOperator<f32>,
        near_null: NearNull,
        mass: &[f64],
    ) -> Level {
        let (ranks, own_rows, depth) = (self.ranks, grid.matrix.rows.count(), self.sizes.len());
        let [rows, entries, holders] =
            ranks.count([own_rows, grid.matrix.rows.entries(), usize::from(own_rows > 0)]);
        self.sizes.push([rows, entries]);
        if rows <= EXACT_ROWS && holders <= 1 {
            self.work += rows.pow(3) as f64 / 4.0;
            return Level::Exact(DenseCholesky::new(&grid.matrix, mass));
        }
        self.work += work::level_setup([rows, entries], near_null.vectors.len());
        let bound = if depth == 0 { self.finest_bound } else { f64::INFINITY };
        // Gershgorin's bound is sharp for the five- and seven-point stencils.
        let sharp = bound <= 2.01 && entries <= 7 * rows;
        let highest = if sharp {
            bound
        } else {
            highest_eigenvalue(operator, grid.halo.ownership().own().start, ranks).min(bound)
        };
        let coarse = self.coarse(grid, near_null, mass, highest);
        let smoother = Smoother::new(highest, if depth == 0 && coarse.is_some() { 1 } else { 2 });
        Level::Smoothed { smoother, work: Buffer::zeroed(own_rows), coarse }
    }

    /// `None` if the level does not coarsen.
    fn coarse(
        &mut self,
        grid: &Grid<'_>,
        near_null: NearNull,
        mass: &[f64],
        highest: f64,
    ) -> Option<Box<Coarse>> {
        let (ranks, depth) = (self.ranks, self.sizes.len() - 1);
        let (block, positive) = (near_null.vectors.len(), near_null.positive);
        let (tentative, coarsening) = self.coarsening(grid, near_null, mass, highest)?;
        let Coarsening { prolongator, restrictor, restrictor_partition, matrix, halo } = coarsening;
        let [transfer_entries] = ranks.count([2 * prolongator.values.len()]);
        let (transfer_halo, mut vectors, mut mass) = tentative.into_coarse();

        let partition = &Partition::new(grid.partition.team(), &matrix.offsets);
        // An unknown that is a null vector by itself is left out like a fixed row.
        let own_scale = inverse_roots(&matrix, partition, |row| 5.0 * NULL_EIGENVALUE * mass[row]);
        let with_ghosts = |halo: &Halo| {
            let mut scale = Buffer::with_capacity(halo.len());
            scale.extend_from_slice(&own_scale);
            scale.append_zeros(halo.ghost_count());
            halo.complete(ranks, &mut scale);
            scale
        };
        let (scale, transfer_scale) = (with_ghosts(&halo), with_ghosts(&transfer_halo));
        let restriction = self.operator(
            transfer(restrictor.view(), [&transfer_scale, &[]], 1.0),
            &restrictor_partition,
            None,
        );
        drop(restrictor);
        let factor = if self.smooths(depth) { 1.0 } else { OVER_CORRECTION };
        let prolongation = self.operator(
            transfer(prolongator.view(), [&[], &transfer_scale], factor),
            grid.partition,
            Some(&transfer_halo),
        );
        drop(prolongator);

        for vector in &mut vectors {
            vector
                .iter_mut()
                .zip(own_scale.iter())
                .for_each(|(entry, &scale)| *entry = if scale > 0.0 { *entry / scale } else { 0.0 });
            vector.append_zeros(halo.ghost_count());
        }
        mass.iter_mut().zip(own_scale.iter()).for_each(|(mass, scale)| *mass *= scale * scale);
        let grid = Grid {
            matrix: Scaled {
                rows: matrix.view(),
                row_scale: &scale,
                column_scale: &scale,
                factor: 1.0,
                unit_diagonal: true,
            },
            halo: &halo,
            partition,
        };
        let operator = self.operator(grid.matrix, grid.partition, Some(&halo));
        let level = self.level(
            &grid,
            &operator,
            NearNull { nodes: Nodes::Interleaved(block), vectors, positive },
            &mass,
        );
        let cheap =
            depth > 0 && (self.sizes[depth + 1][1] as f64) < CHEAP_LEVEL * self.sizes[depth][1] as f64;
        let vector = || Buffer::zeroed(halo.own_count());
        let (twice, entries) = (cheap && !matches!(level, Level::Exact(_)), self.sizes[depth + 1][1]);
        let visit = level.cycle_entries(entries, ranks);
        Some(Box::new(Coarse {
            entries: transfer_entries as f64 + if twice { 2.0 * visit + entries as f64 } else { visit },
            second_visit: twice.then(|| [vector(), vector()]),
            rhs: Buffer::zeroed(transfer_halo.len()),
            solution: vector(),
            restriction,
            prolongation,
            halo: transfer_halo,
            matrix: operator,
            level,
        }))
    }

    /// Aggregates the newest level and forms the matrix of the next, within the budget.
    fn coarsening(
        &mut self,
        grid: &Grid<'_>,
        near_null: NearNull,
        mass: &[f64],
        highest: f64,
    ) -> Option<(Tentative, Coarsening)> {
        let (ranks, depth) = (self.ranks, self.sizes.len() - 1);
        let [rows, entries] = self.sizes[depth].map(|count| count as f64);
        let fitting = self
            .earlier
            .pop()
            .filter(|earlier| earlier.of_node.len() == near_null.nodes.count(grid.matrix.rows.count()));
        let aggregates = fitting.unwrap_or_else(|| Aggregates::new(grid, &near_null, depth));
        let [coarse_rows] = ranks.count([aggregates.count * near_null.vectors.len()]);
        if coarse_rows == 0 || coarse_rows as f64 > LEAST_COARSENING * rows {
            return None;
        }
        let guide = (self.smooths(depth) && near_null.positive).then(|| {
            let mut guide = Buffer::copy_of(&near_null.vectors[0]);
            grid.halo.complete(ranks, &mut guide);
            guide
        });
        let tentative = Tentative::new(grid, near_null, &aggregates, mass, ranks);
        if let Some(kept) = &mut self.aggregates {
            kept.push(aggregates);
        }

        let spent: usize = self.sizes.iter().map(|size| size[1]).sum();
        let budget = (1.0 + ENTRY_BUDGET) * self.sizes[0][1] as f64 - spent as f64;
        let most_entries = (budget.min(1.5 * entries) as usize).max(EXACT_ROWS * EXACT_ROWS);
        let attempt = |prolongator| self.galerkin(grid, prolongator, &tentative.halo, most_entries);
        // The filtered matrix has its eigenvalues below 2, whatever those of the whole are.
        let weight = 4.0 / 3.0 / if guide.is_some() { highest.clamp(1.4, 2.0) } else { highest };
        // Smoothing fills in the coarse matrix of a graph that is no mesh; then do without it.
        let smoothed =
            self.smooths(depth).then(|| tentative.smooth(grid, guide.as_deref(), weight)).and_then(attempt);
        let coarsening = smoothed.or_else(|| attempt(tentative.plain(grid)))?;
        Some((tentative, coarsening))
    }

    /// `None` if the coarse matrix would have more than `most_entries`.
    fn galerkin(
        &self,
        grid: &Grid<'_>,
        prolongator: Csr<'static, f32>,
        halo: &Halo,
        most_entries: usize,
    ) -> Option<Coarsening> {
        let restrictor = transpose(prolongator.view(), halo.len(), grid.partition);
        let galerkin = Galerkin::new(grid, [prolongator.view(), restrictor.view()], halo, self.ranks);
        let estimate = galerkin.estimate_entries();
        if self.ranks.count([estimate])[0] > most_entries {
            return None;
        }
        let restrictor_partition = Partition::new(grid.partition.team(), &restrictor.offsets);
        let (matrix, halo) = galerkin.multiply(&restrictor_partition, estimate, self.ranks);
        Some(Coarsening { prolongator, restrictor, restrictor_partition, matrix, halo })
    }
}

fn transfer<'a>(
    rows: Rows<'a, f32>,
    [row_scale, column_scale]: [&'a [f64]; 2],
    factor: f64,
) -> Scaled<'a, f32> {
    Scaled { rows, row_scale, column_scale, factor, unit_diagonal: false }
}
