//! The coordinates of an elastic body's nodes, from its stiffness matrix alone.
//!
//! CG lowers the energy of random points under the [`Dilation`] matrix, which leaves the body's shape at some size.
//! Its preconditioner is multigrid for a scalar Laplacian, which has a ninth of the entries and needs no hints.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use super::dilation::{Dilation, Point};
use super::{NearNull, Units};
use crate::Kernels;
use crate::host::Buffer;
use crate::kernel::{Isa, SparseOperator, dense};
use crate::parallel::{Partition, Ranks};
use crate::precond::amg::Effort;
use crate::precond::amg::grid::OwnedGrid;
use crate::precond::amg::hierarchy::{Finest, Hierarchy, Plan};
use crate::precond::amg::nodes::Nodes;
use crate::precond::amg::sampling::noise;
use crate::precond::amg::steps::Steps;

const MOST_STEPS: usize = 50;
/// The *strain* is the points' energy over that under the Laplacian. A descent ends once that falls by less than a
/// factor over some steps.
const LEAST_PROGRESS: (f64, usize) = (0.9, 3);
/// Points with more strain than this are no shape, and are given so many steps to become one.
const MOST_STRAIN: f64 = 0.05;
const PATIENCE: usize = 12;
/// So little strain is reached if parts hardly feel each other, as stiff ones in a soft body. Each then has its shape
/// at a size of its own, and a second descent starts with the sizes evened out.
const LOOSE_STRAIN: f64 = 1e-4;
const NEGLIGIBLE_STRAIN: f64 = 1e-7;

/// Multigrid for the Laplacian, on each axis.
struct Preconditioner {
    laplacian: OwnedGrid,
    operator: SparseOperator<f32>,
    hierarchy: Hierarchy,
    /// The weights of the centre, which sum to 1. It lies in the supports, if there are any.
    centring: Buffer<f64>,
    dimensions: usize,
    scratch: [Buffer<f32>; 2],
}

impl Preconditioner {
    /// Collective.
    fn new(dilation: &Dilation, dimensions: usize, kernels: Kernels, ranks: &Ranks) -> Self {
        let (matrix, count) = ((dilation.laplacian(), Arc::clone(&dilation.halo)), dilation.halo.own_count());
        let laplacian = OwnedGrid::new(matrix, &|_| 0.0, dilation.partition.team(), ranks);
        let operator = laplacian.grid().operator(kernels);
        let finest = Finest::new(laplacian.grid(), &operator, 2.0, ranks);
        let constant: Buffer<f64> =
            laplacian.scale.iter().map(|&scale| if scale > 0.0 { scale.recip() } else { 0.0 }).collect();
        let weights = constant
            .iter()
            .zip(&dilation.hold[..count])
            .map(|(root, &hold)| f64::from(hold) + 1e-9 * root * root);
        let mut centring: Buffer<f64> = weights.collect();
        let [total] = ranks.sum([centring.iter().sum()]);
        centring.iter_mut().for_each(|weight| *weight /= total);
        let near_null = NearNull::new(Arc::new(Nodes::Interleaved(1)), vec![constant], &finest, ranks);
        let plan = Plan { steps: Steps::new(Effort::Thorough), kernels, recomputable: false };
        let hierarchy = Hierarchy::new(&finest, near_null, plan, ranks);
        Self {
            laplacian,
            operator,
            hierarchy,
            centring,
            dimensions,
            scratch: [(); 2].map(|()| Buffer::zeroed(dilation.halo.len())),
        }
    }

    /// Sets `out` with its ghosts. Collective.
    fn apply(&mut self, ranks: &Ranks, forces: &[Point], out: &mut [Point]) {
        let (partition, scale, [r, z]) =
            (self.operator.partition(), &*self.laplacian.scale, &mut self.scratch);
        let own = partition.rows();
        for axis in 0..self.dimensions {
            partition.for_each(&mut **r, |nodes, r| {
                nodes.zip(r).for_each(|(node, r)| *r = scale[node] as f32 * forces[node][axis])
            });
            self.hierarchy.apply(ranks, &self.operator, &r[..own], &mut z[..own]);
            self.laplacian.halo.complete_unchecked(ranks, z);
            let (z, centring) = (&**z, &*self.centring);
            let moment = |node: usize| centring[node] * scale[node] * f64::from(z[node]);
            let [centre] = ranks.sum_unchecked(partition.sum((), |nodes, ()| [nodes.map(moment).sum()]));
            let place = |nodes: Range<usize>, out: &mut [Point]| {
                nodes
                    .zip(out)
                    .for_each(|(node, out)| out[axis] = (scale[node] * f64::from(z[node]) - centre) as f32);
            };
            partition.for_each(&mut *out, place);
            place(own..z.len(), &mut out[own..]);
        }
    }

    /// Random points that vary slowly, because the shape is among those. Collective.
    fn smooth_start(&mut self, ranks: &Ranks, x: &mut [Point]) {
        let forces = &mut *Buffer::<Point>::zeroed(self.laplacian.halo.own_count());
        ranks.checkpoint();
        let weight = |scale: f64| if scale > 0.0 { scale.powi(-2) as f32 } else { 0.0 };
        for (node, (force, &scale)) in forces.iter_mut().zip(self.laplacian.scale.iter()).enumerate() {
            *force = from_fn(|axis| {
                weight(scale).sqrt() * noise(4 * self.laplacian.halo.global(node) + axis as u64)
            });
        }
        self.apply(ranks, forces, x);
        for ((force, x), &scale) in forces.iter_mut().zip(&*x).zip(self.laplacian.scale.iter()) {
            *force = x.map(|x| weight(scale) * x);
        }
        self.apply(ranks, forces, x);
    }
}

/// One of the two has zeros in the fourth lane. Collective.
fn dot(partition: &Partition, a: &[Point], b: &[Point], ranks: &Ranks) -> f64 {
    let block = |nodes: Range<usize>, ()| {
        [dense::dot(Isa::active(), a[nodes.clone()].as_flattened(), b[nodes].as_flattened())]
    };
    ranks.sum_unchecked(partition.sum((), block))[0]
}

/// y = a·y + b·x, also in the ghosts.
fn blend(y: &mut [Point], [a, b]: [f64; 2], x: &[Point], partition: &Partition) {
    let blend = |y: &mut [Point], x: &[Point]| {
        dense::blend(Isa::active(), y.as_flattened_mut(), a as f32, b as f32, x.as_flattened())
    };
    partition.for_each(&mut *y, |nodes, y| blend(y, &x[nodes]));
    blend(&mut y[partition.rows()..], &x[partition.rows()..]);
}

/// The search for points without strain.
struct Search<'a> {
    dilation: &'a Dilation,
    preconditioner: Preconditioner,
    ranks: &'a Ranks,
    /// With ghosts.
    x: Buffer<Point>,
    steps: usize,
}

impl Search<'_> {
    /// Moves the points so that each link keeps about its direction and gets about a length of 1. Collective.
    fn even_out(&mut self) {
        let mut forces = Buffer::zeroed(self.x.len());
        self.dilation.unit_pulls(&self.x, &mut forces);
        self.ranks.checkpoint();
        self.preconditioner.apply(self.ranks, &forces, &mut self.x);
        self.steps += 1;
    }

    /// Runs CG until the strain is below `goal` or stalls, and returns it. Collective.
    fn descend(&mut self, goal: f64) -> f64 {
        let Self { dilation, preconditioner, ranks, x, steps } = self;
        let [mut forces, mut pulls, mut z, mut p, mut p_forces, mut p_pulls] =
            [(); 6].map(|()| Buffer::<Point>::zeroed(x.len()));
        let (partition, mut strains, mut previous) =
            (&*dilation.partition, Vec::with_capacity(MOST_STEPS), f64::INFINITY);
        let dot = |a: &[Point], b: &[Point]| dot(partition, a, b, ranks);
        ranks.checkpoint();
        dilation.multiply(x, [&mut forces, &mut pulls]);
        loop {
            let (strain, (factor, span)) = (dot(x, &forces) / dot(x, &pulls), LEAST_PROGRESS);
            let is_early = strains.len() < if strain > MOST_STRAIN { PATIENCE } else { span };
            let is_falling = is_early || strain < factor * strains[strains.len() - span];
            if !(strain > goal && is_falling && strains.len() < MOST_STEPS) {
                *steps += strains.len();
                return strain;
            }
            strains.push(strain);
            preconditioner.apply(ranks, &forces, &mut z);
            let current = dot(&z, &forces);
            blend(&mut p, [current / previous, -1.0], &z, partition);
            previous = current;
            dilation.multiply(&p, [&mut p_forces, &mut p_pulls]);
            // The matrix is not quite symmetric at the supports, so the slope is measured and not inferred.
            let step = -dot(&p, &forces) / dot(&p, &p_forces);
            for (vector, change) in [(&mut *x, &p), (&mut forces, &p_forces), (&mut pulls, &p_pulls)] {
                blend(vector, [1.0, step], change, partition);
            }
        }
    }

    /// Returns the final strain. Collective.
    fn run(&mut self) -> f64 {
        self.preconditioner.smooth_start(self.ranks, &mut self.x);
        // A stiff part that floats in a soft one has now moved far more than it has spread.
        self.even_out();
        let strain = self.descend(LOOSE_STRAIN);
        if !(0.0..=LOOSE_STRAIN).contains(&strain) {
            return strain;
        }
        self.even_out();
        self.descend(NEGLIGIBLE_STRAIN)
    }
}

/// A point for each of this rank's nodes, or `None` if the matrix is not that of a solid. Adds to `work`. Collective.
pub(super) fn recover(
    units: &Units<'_>,
    nodes: &Nodes,
    kernels: Kernels,
    work: &mut f64,
    ranks: &Ranks,
) -> Option<Buffer<[f64; 3]>> {
    let dilation = Dilation::new(units, nodes, ranks);
    let preconditioner = Preconditioner::new(&dilation, nodes.size(), kernels, ranks);
    let mut search = Search {
        dilation: &dilation,
        preconditioner,
        ranks,
        x: Buffer::zeroed(dilation.halo.len()),
        steps: 2,
    };
    let (strain, Search { preconditioner, x, steps, .. }) = (search.run(), search);
    let (links, hierarchy) = (ranks.count([dilation.links()])[0] as f64, &preconditioner.hierarchy);
    let step_work = 16.0 * links + 1.5 * nodes.size() as f64 * hierarchy.cycle_entries();
    log::debug!("the search for coordinates took {steps} steps and left a strain of {strain:.1e}");
    *work += 300.0 * links + hierarchy.work.setup + steps as f64 * step_work;

    // A node that took no part stands amid its neighbours that did.
    let point = |node: usize| {
        let rows = nodes.rows(node);
        let whole = rows.clone().find_map(|row| dilation.node_of(row));
        let neighbours = rows.filter(|_| whole.is_none()).flat_map(|row| units.system.rows().pairs(row));
        let known = neighbours.filter_map(|(column, _)| dilation.node_of(column)).chain(whole);
        let add = |(sum, count): ([f64; 3], f64), node: usize| {
            (from_fn(|k| sum[k] + f64::from(x[node][k])), count + 1.0)
        };
        let (sum, count) = known.fold(([0.0; 3], 0.0), add);
        sum.map(|sum| sum / count.max(1.0))
    };
    (strain.abs() < MOST_STRAIN).then(|| (0..dilation.halo.own_count()).map(point).collect())
}
