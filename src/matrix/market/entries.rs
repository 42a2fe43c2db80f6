//! The entries below the size line.

use super::header::Header;
use super::lines::Lines;
use super::number;
use crate::Result;

/// Row and column, from 0, and the value.
type Entry = (usize, usize, f64);

/// Calls `visit(line, entry)` for exactly the promised entries.
pub(super) fn read_entries(
    lines: &mut Lines<'_>,
    header: &Header,
    mut visit: impl FnMut(usize, Entry),
) -> Result<()> {
    let promised = header.entries;
    let too_many =
        || format!("there are more entries than the {promised} that line {} promises", header.line);
    let mut seen = 0;
    let (mut row, mut column) = (0, 0);
    loop {
        if header.coordinate && !header.vector {
            lines.take_while(|line, text| {
                let (entry, rest) = tidy_entry(text, header).filter(|_| seen < promised)?;
                visit(line, entry);
                seen += 1;
                Some(rest)
            })?;
        }
        if !lines.advance_to_data()? {
            break;
        }
        if header.coordinate {
            let entry = if seen < promised { any_entry(lines, header) } else { Err(too_many()) };
            visit(lines.number(), entry.map_err(|cause| lines.error(cause))?);
            seen += 1;
            continue;
        }
        // List-directed Fortran output puts several values of an array on a line.
        for word in lines.words() {
            let value = if seen < promised { number::real(word) } else { Err(too_many()) };
            visit(lines.number(), (row, column, value.map_err(|cause| lines.error(cause))?));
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

/// A valid line as programs write it, read in one pass, and the text after it. [`any_entry`] takes the others.
#[inline]
fn tidy_entry<'t>(text: &'t [u8], header: &Header) -> Option<(Entry, &'t [u8])> {
    let (row, text) = tidy_index(after_blanks(text), header.rows)?;
    let (column, text) = tidy_index(text, header.columns)?;
    let (value, length) = fast_float2::parse_partial::<f64, _>(text).ok()?;
    match after_blanks(&text[length..]) {
        [b'\n', rest @ ..] | [b'\r', b'\n', rest @ ..] if value.is_finite() => {
            Some(((row, column, value), rest))
        }
        _ => None,
    }
}

#[inline]
fn tidy_index(text: &[u8], size: u32) -> Option<(usize, &[u8])> {
    let mut index = 0u64;
    for (length, &byte) in text.first_chunk::<11>()?.iter().enumerate() {
        if !byte.is_ascii_digit() {
            let is_valid = matches!(byte, b' ' | b'\t') && (1..=u64::from(size)).contains(&index);
            return is_valid.then(|| (index as usize - 1, after_blanks(&text[length + 1..])));
        }
        index = 10 * index + u64::from(byte - b'0');
    }
    None
}

#[inline]
fn after_blanks(mut text: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] = text {
        text = rest;
    }
    text
}

fn any_entry(lines: &Lines<'_>, header: &Header) -> std::result::Result<Entry, String> {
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
