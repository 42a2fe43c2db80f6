//! Reads a square matrix or a vector. Memory grows with what the file holds, never with what it claims.

use std::collections::HashSet;
use std::io::Read;

use super::header::Header;
use super::lines::Lines;
use super::{Triplets, number};
use crate::Result;

/// Reads a square matrix, plain or gzipped, with both triangles filled in. `name` is for messages.
pub fn read_matrix(input: impl Read, name: &str) -> Result<Triplets> {
    let mut lines = Lines::new(input, name)?;
    let header = Header::read(&mut lines)?;
    let Header { rows, columns, entries, .. } = header;
    if header.vector || rows != columns {
        return Err(lines.error(format_args!("expected a square matrix, but this is {rows} by {columns}")));
    }
    let mut matrix = Triplets::new(rows as usize);
    let (mut first_lower, mut first_upper) = (None, None);
    read_entries(&mut lines, &header, |line, row, column, value| {
        if value == 0.0 {
            return;
        }
        if row != column {
            if row > column { &mut first_lower } else { &mut first_upper }.get_or_insert(line);
        }
        matrix.add(row, column, value);
    })?;
    // Also what keeps a tiny file from making the solver allocate for a billion rows.
    if entries < u64::from(rows) {
        let cause = format_args!(
            "{entries} entries cannot fill the diagonal of {rows} rows, so the matrix is not definite"
        );
        return Err(lines.error_at(header.line, cause));
    }
    if header.symmetric {
        if let (Some(lower), Some(upper)) = (first_lower, first_upper)
            && let Some((row, column)) = listed_on_both_sides(&matrix)
        {
            let cause = format_args!(
                "a second triangle starts here, and both ({row}, {column}) and ({column}, {row}) are listed; \
                 a `symmetric` file lists one of each pair, so write `general` in the banner"
            );
            return Err(lines.error_at(lower.max(upper), cause));
        }
        matrix.mirror();
    }
    Ok(matrix)
}

/// Reads a vector of `length` entries: a `vector` object, or a matrix of one column or one row.
pub fn read_vector(input: impl Read, name: &str, length: usize) -> Result<Vec<f64>> {
    let mut lines = Lines::new(input, name)?;
    let header = Header::read(&mut lines)?;
    let shape = (header.rows as usize, header.columns as usize);
    if shape != (length, 1) && shape != (1, length) {
        let cause =
            format_args!("expected a vector of {length} entries, but this is {} by {}", shape.0, shape.1);
        return Err(lines.error(cause));
    }
    let mut vector = vec![0.0; length];
    read_entries(&mut lines, &header, |_, row, column, value| vector[row + column] += value)?;
    Ok(vector)
}

/// Calls `visit(line, row, column, value)`, with indices from 0, for exactly the promised entries.
fn read_entries(
    lines: &mut Lines<'_>,
    header: &Header,
    mut visit: impl FnMut(usize, usize, usize, f64),
) -> Result<()> {
    let promised = header.entries;
    let too_many =
        || format!("there are more entries than the {promised} that line {} promises", header.line);
    let mut seen = 0;
    let (mut row, mut column) = (0, 0);
    while lines.advance_to_data()? {
        if header.coordinate {
            let entry = if seen < promised { coordinate_entry(lines, header) } else { Err(too_many()) };
            let (row, column, value) = entry.map_err(|cause| lines.error(cause))?;
            visit(lines.number(), row, column, value);
            seen += 1;
            continue;
        }
        // List-directed Fortran output puts several values of an array on a line.
        for word in lines.words() {
            let value = if seen < promised { number::real(word) } else { Err(too_many()) };
            visit(lines.number(), row, column, value.map_err(|cause| lines.error(cause))?);
            seen += 1;
            row += 1;
            if row == header.rows as usize {
                column += 1;
                row = if header.symmetric { column } else { 0 };
            }
        }
    }
    if seen < promised {
        let cause = format_args!(
            "the file ends after {seen} of the {promised} entries that line {} promises",
            header.line
        );
        return Err(lines.error(cause));
    }
    Ok(())
}

fn coordinate_entry(lines: &Lines<'_>, header: &Header) -> std::result::Result<(usize, usize, f64), String> {
    let mut words = lines.words();
    let row = words.next();
    let column = if header.vector { Some(&b"1"[..]) } else { words.next() };
    let (Some(row), Some(column), Some(value), None) = (row, column, words.next(), words.next()) else {
        let form = if header.vector { "index value" } else { "row column value" };
        return Err(format!("expected `{form}`, with blanks between, but found `{}`", lines.excerpt()));
    };
    Ok((index("row", row, header.rows)?, index("column", column, header.columns)?, number::real(value)?))
}

fn index(what: &str, word: &[u8], size: u32) -> std::result::Result<usize, String> {
    match number::whole(word)? {
        0 => Err(format!("{what} 0 does not exist: Matrix Market counts from 1")),
        index if index > u64::from(size) => Err(format!("{what} {index} is beyond the last, {size}")),
        index => Ok(index as usize - 1),
    }
}

/// An entry, from 1, whose mirror image is listed too. Mirroring would silently double it.
fn listed_on_both_sides(matrix: &Triplets) -> Option<(usize, usize)> {
    let positions = || matrix.entries().map(|(row, column, _)| (row + 1, column + 1));
    let upper: HashSet<_> = positions().filter(|(row, column)| row < column).collect();
    positions().find(|&(row, column)| upper.contains(&(column, row)))
}
