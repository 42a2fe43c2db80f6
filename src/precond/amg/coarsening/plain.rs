//! Plain aggregation: the tentative prolongator as it is, with an over-correction (Braess).

use super::{Prolongator, Tentative};
use crate::precond::amg::grid::Site;
use crate::precond::amg::sparse::build_rows;

/// Piecewise constants have too much energy, so their correction comes out too small by about this factor.
const OVER_CORRECTION: f64 = 1.6;

pub(in crate::precond::amg) fn plain(site: &Site<'_>, tentative: &Tentative) -> Prolongator {
    let grid = &site.grid;
    let shape = (tentative.halo.own_count(), tentative.width() * grid.matrix.rows.count());
    let rows = build_rows(
        grid.partition,
        shape,
        || (),
        |row, (), out| {
            if let Some((first, values)) = tentative.row(row) {
                (first..).zip(values).for_each(|(column, &value)| out.push(column, value));
            }
        },
    );
    // A coarse level may be visited twice, which stays positive definite only if its own cycle does not overshoot.
    let over_correction = if site.depth == 0 && !tentative.is_selection { OVER_CORRECTION } else { 1.0 };
    Prolongator { over_correction, ..Prolongator::new(rows, grid, tentative) }
}
