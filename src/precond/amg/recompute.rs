//! New values for a hierarchy. The prolongators stay what they are in the caller's units, with their transposes
//! and layouts. The Galerkin products, the smoothers and the bottom solve are made again.

use super::coarsening::Prolongator;
use super::cycle::{Rescaling, Solve, plan_second_visits};
use super::galerkin::Galerkin;
use super::grid::{Grid, OwnedGrid, Site, with_ghosts};
use super::hierarchy::{Coarse, Finest, Hierarchy};
use crate::host::Buffer;
use crate::kernel::Scaled;
use crate::parallel::Ranks;

/// A scale that changes by more than this could take the cycle's vectors out of single precision's range.
const MOST_RESCALING: f64 = 1e10;

/// What the set-up leaves of one coarsening, for this rank's rows.
pub(super) struct Kept {
    prolongator: Prolongator,
    fine_scale: Buffer<f64>,
    coarse_scale: Buffer<f64>,
    /// Of the coarse unknowns before scaling.
    coarse_mass: Buffer<f64>,
}

/// a/b, or zero for a row that is left out of either.
fn ratios(a: &[f64], b: &[f64]) -> Buffer<f32> {
    a.iter().zip(b).map(|(&a, &b)| if b > 0.0 { (a / b) as f32 } else { 0.0 }).collect()
}

impl Kept {
    pub fn new(
        prolongator: Prolongator,
        fine: &Grid<'_>,
        coarse: &OwnedGrid,
        coarse_mass: Buffer<f64>,
    ) -> Self {
        let fine_scale = Buffer::copy_of(&fine.matrix.row_scale[..fine.halo.own_count()]);
        let coarse_scale = Buffer::copy_of(&coarse.scale[..coarse.halo.own_count()]);
        Self { prolongator, fine_scale, coarse_scale, coarse_mass }
    }

    /// The factor by which each coarse unknown's mass has grown: a mean of that of its fine ones. Collective.
    fn coarse_growth(&self, growth: &[f64], ranks: &Ranks) -> Buffer<f64> {
        let Prolongator { transposed, transposed_partition, halo, .. } = &self.prolongator;
        let [mut grown, mut total] = [(); 2].map(|()| Buffer::<f64>::zeroed(halo.len()));
        transposed_partition.for_each((&mut *grown, &mut *total), |rows, (grown, total)| {
            for ((row, grown), total) in rows.zip(grown).zip(total) {
                for (fine, weight) in transposed.view().pairs(row) {
                    *grown += weight * weight * growth[fine];
                    *total += weight * weight;
                }
            }
        });
        ranks.checkpoint();
        halo.add_to_owners_unchecked(ranks, &mut grown);
        halo.add_to_owners_unchecked(ranks, &mut total);
        let own = grown.iter().zip(&total[..halo.own_count()]);
        own.map(|(grown, &total)| if total > 0.0 { grown / total } else { 1.0 }).collect()
    }

    /// The next level for the new values of `fine`. `growth` is that of the mass. Collective.
    fn coarse(&self, fine: &Grid<'_>, growth: &[f64], ranks: &Ranks) -> Coarse {
        let pairs = self.fine_scale.iter().zip(fine.matrix.row_scale);
        let still_free: Buffer<f64> = pairs.map(|(&old, &new)| if new > 0.0 { old } else { 0.0 }).collect();
        let scale = with_ghosts(&still_free, fine.halo, ranks);
        let as_before =
            Grid { matrix: Scaled { row_scale: &scale, column_scale: &scale, ..fine.matrix }, ..*fine };
        let galerkin = Galerkin::new(&as_before, &self.prolongator, ranks);
        let product = galerkin.multiply_within(usize::MAX, ranks).expect("there is no limit");
        let mass: Buffer<f64> =
            self.coarse_mass.iter().zip(growth).map(|(mass, growth)| mass * growth).collect();
        Coarse::new(product, &mass, fine, ranks)
    }
}

impl Hierarchy {
    /// The plan must be recomputable. Returns false, and changes nothing, if the values are too different. Collective.
    pub fn recompute(&mut self, finest: &Finest<'_>, ranks: &Ranks) -> bool {
        let old_scale = self.kept.first().map_or(&[][..], |kept| &kept.fine_scale);
        let pairs = old_scale.iter().zip(finest.site.grid.matrix.row_scale);
        let mut growth: Buffer<f64> = pairs
            .map(|(&old, &new)| if old > 0.0 && new > 0.0 { (old / new).powi(2) } else { 1.0 })
            .collect();
        let range = MOST_RESCALING.powi(-2)..MOST_RESCALING.powi(2);
        if ranks.any(!growth.iter().all(|growth| range.contains(growth))) {
            return false;
        }
        let mut next = self.recompute_level(&finest.site, &[], &mut growth, ranks);
        for depth in 1..self.levels.len() {
            let coarse = next.expect("each level but the last has a transfer");
            let (site, operator) = coarse.site(depth, self.plan.kernels, ranks);
            self.levels[depth].matrix = Some(operator);
            next = self.recompute_level(&site, &coarse.mass, &mut growth, ranks);
        }
        plan_second_visits(ranks, &mut self.levels, finest.operator);
        true
    }

    /// Returns the next level, and passes `growth` on to it.
    fn recompute_level(
        &mut self,
        site: &Site<'_>,
        mass: &[f64],
        growth: &mut Buffer<f64>,
        ranks: &Ranks,
    ) -> Option<Coarse> {
        let (steps, level) = (self.plan.steps, &mut self.levels[site.depth]);
        level.size = site.size;
        let Solve::Iterative { smoother, transfer, .. } = &mut level.solve else {
            level.solve = Solve::Exact((steps.bottom)(&site.grid, mass));
            return None;
        };
        *smoother = (steps.smoother)(site, transfer.is_some());
        let (transfer, kept) = (transfer.as_mut()?, &self.kept[site.depth]);
        *growth = kept.coarse_growth(growth, ranks);
        let coarse = kept.coarse(&site.grid, growth, ranks);
        transfer.rescaling = Some(Rescaling {
            fine: ratios(&kept.fine_scale, site.grid.matrix.row_scale),
            coarse: ratios(&coarse.matrix.scale, &kept.coarse_scale),
        });
        Some(coarse)
    }
}
