//! Writes matrices and vectors with the shortest digits that read back exactly.

use std::io::{self, Write};

use super::Csr;

/// Writes the lower triangle of a symmetric matrix.
pub fn write_symmetric(output: &mut dyn Write, matrix: &Csr, comment: &str) -> io::Result<()> {
    let lower = || matrix.triplet_iter().filter(|entry| entry.row >= entry.col);
    write_banner(output, "coordinate real symmetric", comment)?;
    writeln!(output, "{} {} {}", matrix.nrows(), matrix.ncols(), lower().count())?;
    lower().try_for_each(|entry| writeln!(output, "{} {} {:e}", entry.row + 1, entry.col + 1, entry.val))
}

/// Writes vectors, given one after another, as the columns of a matrix, which every reader of the format takes.
pub fn write_columns(
    output: &mut dyn Write,
    values: &[f64],
    columns: usize,
    comment: &str,
) -> io::Result<()> {
    write_banner(output, "array real general", comment)?;
    writeln!(output, "{} {columns}", values.len() / columns)?;
    values.iter().try_for_each(|value| writeln!(output, "{value:e}"))
}

fn write_banner(output: &mut dyn Write, kind: &str, comment: &str) -> io::Result<()> {
    writeln!(output, "%%MatrixMarket matrix {kind}")?;
    comment.lines().try_for_each(|line| writeln!(output, "% {line}"))
}
