//! Reads a square matrix. Memory grows with what the file holds, never with what it claims.

use std::io::Read;

use super::Triplets;
use super::entries::read_entries;
use super::header::Header;
use super::lines::Lines;
use crate::Result;
use crate::error::catch;
use crate::host::Buffer;

/// Reads a square matrix, plain or gzipped, with both triangles filled in. `name` is for messages.
pub fn read_matrix(input: impl Read, name: &str) -> Result<Triplets> {
    catch(|| read_square(Lines::new(input, name, 0)?))
}

fn read_square(mut lines: Lines<'_>) -> Result<Triplets> {
    let header = Header::read(&mut lines)?;
    let Header { rows, columns, entries, .. } = header;
    if header.vector || rows != columns {
        return Err(lines.error(format_args!("expected a square matrix, but this is {rows} by {columns}")));
    }
    let mut matrix = Triplets::new(rows as usize);
    let (mut first_lower, mut first_upper) = (None, None);
    let mut kept = 0;
    read_entries(&mut lines, &header, |line, (row, column, value)| {
        if value == 0.0 {
            return;
        }
        if row != column {
            if row > column { &mut first_lower } else { &mut first_upper }.get_or_insert(line);
        }
        matrix.add(row, column, value);
        // Growing by doubling would take as long as parsing. By now the file has backed up its claim.
        kept += 1;
        if header.coordinate && kept == entries / 8 {
            matrix.reserve((entries * (1 + u64::from(header.symmetric)) - kept) as usize);
        }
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

/// An entry, from 1, whose mirror image is listed too. Mirroring would silently double it.
fn listed_on_both_sides(matrix: &Triplets) -> Option<(usize, usize)> {
    let positions = || matrix.entries().map(|(row, column, _)| (row + 1, column + 1));
    let mut upper: Buffer<[u32; 2]> = positions()
        .filter(|(row, column)| row < column)
        .map(|(row, column)| [row as u32, column as u32])
        .collect();
    upper.sort_unstable();
    positions()
        .find(|&(row, column)| row > column && upper.binary_search(&[column as u32, row as u32]).is_ok())
}
