//! Several right-hand sides at once.
//!
//! A factor solves a bundle of columns in one pass over itself and one over the matrix. Each column is then judged,
//! and finished if need be, as a solve of its own. Under an iterative preconditioner, each column starts from what
//! the ones before it have found.

use std::ops::Range;

use super::dump::{Dump, Source};
use super::engine::Engine;
use super::options::SolveOptions;
use super::solve::{Batch, solve};
use crate::error::{catch, refuse};
use crate::host::{Buffer, headroom};
use crate::kernel::Isa;
use crate::kernel::bundle::{self, WIDTH};
use crate::parallel::Ranks;
use crate::{ErrorKind, Report, Result};

/// A single-precision factor repeats its pass up to this many times.
const MOST_PASSES: usize = 8;

/// How right-hand sides and solutions lie in their arrays: column after column.
#[derive(Clone, Copy, Debug)]
pub struct Columns {
    /// The number of columns.
    pub count: usize,
    /// The distance between the starts of two columns of `b`: at least the number of rows.
    pub b_stride: usize,
    /// The same for `x`.
    pub x_stride: usize,
}

impl Columns {
    /// `count` columns of `rows` entries, with nothing between them.
    pub fn packed(rows: usize, count: usize) -> Self {
        Self { count, b_stride: rows, x_stride: rows }
    }

    /// The length that an array with this stride needs.
    pub(crate) fn span(count: usize, stride: usize, rows: usize) -> usize {
        if count == 0 { 0 } else { (count - 1).saturating_mul(stride).saturating_add(rows) }
    }
}

pub(super) fn solve_many(
    engine: &mut Engine<'_>,
    ranks: &Ranks,
    (b, x): (&[f64], &mut [f64]),
    columns: Columns,
    options: &mut SolveOptions<'_>,
) -> Result<Vec<Result<Report>>> {
    let (rows, Columns { count, b_stride, x_stride }) = (engine.system.len(), columns);
    for (name, len, stride) in [("b", b.len(), b_stride), ("x", x.len(), x_stride)] {
        if stride < rows {
            refuse!(
                InvalidArgument,
                "the columns of {name} are {stride} apart, but the matrix has {rows} rows"
            );
        }
        if len < Columns::span(count, stride, rows) {
            refuse!(
                InvalidArgument,
                "{name} has {len} entries, too few for {count} columns that are {stride} apart"
            );
        }
    }
    ranks.require_same("the number of columns", || count.to_string())?;
    let column = |stride: usize, number: usize| number * stride..number * stride + rows;
    let (mut reports, mut ahead, mut corrections) = (Vec::new(), 0..0, Buffer::default());
    // Each report also has a few short texts.
    headroom::check(count.saturating_mul(4 * size_of::<Report>()))?;
    for number in 0..count {
        if !ahead.contains(&number) && engine.setup.selection.has_current_factor() {
            ahead = number..count.min(number + WIDTH);
            let given = |number| (&b[column(b_stride, number)], &x[column(x_stride, number)]);
            let pairs: Vec<_> = ahead.clone().map(given).collect();
            // Without the memory for this, the columns are solved one by one.
            corrections = catch(|| Ok(correct_together(engine, &pairs, options))).unwrap_or_default();
        }
        let head_start =
            number.checked_sub(ahead.start).and_then(|place| corrections.get(column(rows, place)));
        let batch = Batch {
            remaining: count - 1 - number,
            head_start: head_start.filter(|_| ahead.contains(&number)),
        };
        let vectors = (&b[column(b_stride, number)], &mut x[column(x_stride, number)]);
        let dump = Dump::before_solve(&engine.config, vectors.0, vectors.1, options);
        let outcome = ranks.agree(catch(|| solve(engine, ranks, vectors, options, batch)));
        match dump.after_solve(outcome, Source::Handle(&engine.system.intake), ranks) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
            outcome => reports.push(outcome),
        }
    }
    Ok(reports)
}

/// Iterative refinement with the factor on pairs of b and a guess. Returns the corrections, one after another.
fn correct_together(
    engine: &mut Engine<'_>,
    pairs: &[(&[f64], &[f64])],
    options: &SolveOptions<'_>,
) -> Buffer<f64> {
    let Engine { system, setup, config, .. } = engine;
    let (intake, rows, scale, isa) = (&system.intake, system.len(), system.scale(), Isa::active());
    let (mut b, mut x) = (Buffer::<[f64; WIDTH]>::zeroed(rows), Buffer::<[f64; WIDTH]>::zeroed(rows));
    for (k, &(rhs, guess)) in pairs.iter().enumerate() {
        let imported = intake.import_rhs(rhs);
        b.iter_mut().zip(imported.as_deref().unwrap_or(rhs)).for_each(|(row, &entry)| row[k] = entry);
        if !options.zero_guess {
            x.iter_mut().enumerate().for_each(|(row, entries)| entries[k] = guess[intake.callers_row(row)]);
        }
    }
    for fixed in system.analysis.fixed_rows().filter(|fixed| fixed.diagonal != 0.0) {
        x[fixed.row] = b[fixed.row].map(|entry| entry / fixed.diagonal);
    }
    let passes = if setup.selection.is_exact() { 1 } else { MOST_PASSES };
    let (factor, rtol) = (
        setup.selection.factorisation().expect("a factor is in use"),
        options.applied_to(config.stopping).rtol,
    );
    let (mut product, mut steps) = (Buffer::<[f64; WIDTH]>::zeroed(rows), Buffer::zeroed(rows * pairs.len()));
    let (mut corrections, mut sizes) = (Buffer::zeroed(rows * pairs.len()), [[0.0; WIDTH]; 2]);
    for pass in 0..passes {
        let multiply =
            |span: Range<usize>, out: &mut [[f64; WIDTH]]| bundle::product(isa, system.rows(), span, &x, out);
        system.partition().for_each(&mut *product, multiply);
        let mut units = [0.0; WIDTH];
        for (k, step) in steps.chunks_exact_mut(rows).enumerate() {
            let residual = |row: usize| system.analysis.sign * scale[row] * (b[row][k] - product[row][k]);
            step.iter_mut().enumerate().for_each(|(row, step)| *step = residual(row));
            // A column with a NaN is refused later, and must not disturb the others now.
            units[k] =
                Some(crate::kernel::dense::largest(isa, step)).filter(|size| size.is_normal()).unwrap_or(0.0);
            step.iter_mut().for_each(|step| *step = if units[k] > 0.0 { *step / units[k] } else { 0.0 });
        }
        let is_gaining = |k: usize| units[k] > 0.01 * rtol * sizes[0][k] && units[k] < 0.1 * sizes[1][k];
        if pass > 0 && !(0..pairs.len()).any(is_gaining) {
            break;
        }
        sizes = [if pass == 0 { units } else { sizes[0] }, units];
        factor.solve_many(&mut steps, pairs.len());
        for (k, (step, correction)) in
            steps.chunks_exact(rows).zip(corrections.chunks_exact_mut(rows)).enumerate()
        {
            for row in 0..rows {
                let change = units[k] * scale[row] * step[row];
                x[row][k] += change;
                correction[row] += change;
            }
        }
    }
    corrections
}
