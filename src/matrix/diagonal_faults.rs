//! Names what is wrong with rows that no definite matrix has.

use super::analysis::Values;
use crate::error::refuse;
use crate::host::Buffer;
use crate::parallel::Ranks;
use crate::{Result, Storage};

/// For a row whose sum is not finite. A sum that merely overflows is no fault.
#[cold]
pub(super) fn require_finite(values: &Values<'_>, row: usize) -> Result<()> {
    let Some((column, value)) = values.rows().pairs(row).find(|(_, value)| !value.is_finite()) else {
        return Ok(());
    };
    let (i, j) = (values.intake.shown(row), values.intake.shown(column));
    let (i, j) = match values.intake.storage {
        Storage::Upper => (i.min(j), i.max(j)),
        Storage::Lower => (i.max(j), i.min(j)),
        _ => (i, j),
    };
    refuse!(NotFinite, "the entry at row {i}, column {j} is {value}")
}

/// 1 for each row and ghost whose diagonal is zero. Collective.
fn zero_diagonals(values: &Values<'_>, ranks: &Ranks) -> Buffer<u8> {
    let mut flags = Buffer::zeroed(values.intake.halo.len());
    flags.iter_mut().zip(values.diagonal).for_each(|(flag, &diagonal)| *flag = u8::from(diagonal == 0.0));
    values.intake.halo.complete(ranks, &mut flags);
    flags
}

/// Fails on the ranks that have one of the `count` rows with couplings and no diagonal. `signs` counts the rows
/// with a positive diagonal and with a negative one. Collective.
#[cold]
pub(super) fn refuse_zeros(
    values: &Values<'_>,
    count: usize,
    signs: [usize; 2],
    ranks: &Ranks,
) -> Result<()> {
    let (rows, is_zero) = (values.rows(), zero_diagonals(values, ranks));
    let neighbours =
        |row: usize| rows.pairs(row).filter(|&(_, value)| value != 0.0).map(|(column, _)| column);
    let faulty = (0..rows.count()).filter(|&row| is_zero[row] == 1 && neighbours(row).next().is_some());
    let couple_each_other = ranks.any(faulty.clone().flat_map(neighbours).any(|column| is_zero[column] == 1));
    let Some(row) = faulty.map(|row| values.intake.shown(row)).min() else { return Ok(()) };
    let others = if count > 1 { format!(", as in {} more", count - 1) } else { String::new() };
    let cause = match signs {
        [0, 0] if couple_each_other => {
            "; if the diagonal is kept in an array of its own, pass that as `diagonal`"
        }
        [0, _] | [_, 0] if !couple_each_other => {
            "; beside a block of one sign, such rows look like Lagrange multipliers, which make the matrix \
             indefinite: eliminate the constraints, or impose them by penalties"
        }
        _ => ", and a row with other entries needs one for the matrix to be definite",
    };
    refuse!(ZeroDiagonal, "the diagonal entry of row {row} is zero or missing{others}{cause}")
}

/// An empty row determines nothing, so no other row may use its unknown. Collective.
pub(super) fn require_empty_columns(values: &Values<'_>, ranks: &Ranks) -> Result<()> {
    let (rows, is_empty) = (values.rows(), zero_diagonals(values, ranks));
    for row in 0..rows.count() {
        if let Some((column, _)) =
            rows.pairs(row).find(|&(column, value)| is_empty[column] == 1 && value != 0.0)
        {
            let [row, column] = [row, column].map(|index| values.intake.shown(index));
            refuse!(
                ZeroDiagonal,
                "row {column} is empty or all zero, its diagonal too, but row {row} has an entry in column {column}"
            );
        }
    }
    Ok(())
}

/// Fails if a free row's diagonal does not have this sign.
#[cold]
pub(super) fn require_sign(values: &Values<'_>, scale: &[f64], sign: f64) -> Result<()> {
    let is_wrong = |&row: &usize| scale[row] > 0.0 && sign * values.diagonal[row] < 0.0;
    let Some(row) = (0..values.diagonal.len()).find(is_wrong) else { return Ok(()) };
    let shown = values.intake.shown(row);
    let [own, most] = if sign > 0.0 { ["negative", "positive"] } else { ["positive", "negative"] };
    refuse!(
        Indefinite,
        "the matrix is indefinite: the diagonal entry of row {shown} is {own}, while others are {most}"
    )
}
