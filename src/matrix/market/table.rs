//! Dense tables, such as right-hand sides and coordinates, from Matrix Market or plain text.

use std::io::Read;

use super::entries::read_entries;
use super::header::{Header, Start};
use super::lines::Lines;
use super::plain::{self, Plain};
use crate::Result;
use crate::error::catch;
use crate::host::Buffer;

const MOST_COLUMNS: usize = 10_000;

/// Numbers in rows and columns.
#[derive(Default)]
pub struct Table {
    rows: usize,
    columns: usize,
    /// Column after column.
    values: Buffer<f64>,
}

impl Table {
    /// A table of zeros.
    pub fn zeros(rows: usize, columns: usize) -> Result<Self> {
        catch(|| Ok(Self { rows, columns, values: Buffer::zeroed(rows.saturating_mul(columns)) }))
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    /// A column, counted from 0.
    pub fn column(&self, column: usize) -> &[f64] {
        &self.values[column * self.rows..][..self.rows]
    }

    /// A column, counted from 0.
    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.values[column * self.rows..][..self.rows]
    }

    /// All numbers, column after column.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// All numbers, column after column.
    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }
}

/// Reads a table of several columns, in the shape that the file gives it. It belongs to a matrix of `unknowns` rows,
/// and has no more.
pub fn read_table(input: impl Read, name: &str, unknowns: usize) -> Result<Table> {
    catch(|| {
        let mut lines = Lines::new(input, name, unknowns)?;
        match Header::find(&mut lines)? {
            Start::Banner(header) => from_market(&mut lines, &header, unknowns),
            Start::Numbers { .. } => from_rows(&plain::read(&mut lines, true)?, &lines),
        }
    })
}

/// Reads one vector of `length` entries, or several side by side.
pub fn read_columns(input: impl Read, name: &str, length: usize) -> Result<Table> {
    let expected = format!("expected a vector of {length} entries, or several as columns");
    catch(|| {
        let mut lines = Lines::new(input, name, length)?;
        let headings = match Header::find(&mut lines)? {
            Start::Numbers { headings } => headings,
            Start::Banner(header) => {
                return match (header.rows as usize, header.columns as usize) {
                    (rows, 1..) if rows == length => from_market(&mut lines, &header, length),
                    (1, columns) if columns == length => {
                        Ok(Table { rows: length, columns: 1, ..from_market(&mut lines, &header, length)? })
                    }
                    (rows, columns) => {
                        Err(lines.error(format_args!("{expected}, but this is {rows} by {columns}")))
                    }
                };
            }
        };
        let plain = plain::read(&mut lines, headings.contains(','))?;
        // Fortran and NumPy wrap a long vector. Two to a line are more likely columns of the wrong length.
        if plain.numbers.len() == length && (plain.width != 2 || length == 2) {
            return Ok(Table { rows: length, columns: 1, values: plain.numbers });
        }
        let (rows, columns) = (plain.numbers.len().div_ceil(plain.width), plain.width);
        if rows != length {
            let hint = match rows {
                _ if rows == length + 1 => "; remove any count, numbered heading or total".into(),
                _ if rows < length && !headings.is_empty() => {
                    format!("; `{headings}` was taken as a heading")
                }
                _ => String::new(),
            };
            return Err(lines.error(format_args!("{expected}, but this is {rows} by {columns}{hint}")));
        }
        let table = from_rows(&plain, &lines)?;
        let counts_from =
            |base: usize| table.column(0).iter().zip(base..).all(|(&value, row)| value == row as f64);
        if columns > 1 && rows > 3 && (counts_from(0) || counts_from(1)) {
            return Err(lines.error(
                "the first column counts the rows; remove it or, if it is meant as a vector, use Matrix Market format",
            ));
        }
        Ok(table)
    })
}

fn from_market(lines: &mut Lines<'_>, header: &Header, unknowns: usize) -> Result<Table> {
    let (rows, columns) = (header.rows as usize, header.columns as usize);
    if rows.max(columns) > unknowns.max(MOST_COLUMNS) || rows.min(columns) > MOST_COLUMNS {
        let limit = format_args!("the limit is {unknowns} by {MOST_COLUMNS}");
        return Err(lines.error(format_args!("{rows} by {columns} is too large; {limit}")));
    }
    let mut table = Table::zeros(rows, columns)?;
    read_entries(lines, header, |_, (row, column, value)| {
        table.values[column * rows + row] += value;
        if header.symmetric && row != column {
            table.values[row * rows + column] += value;
        }
    })?;
    Ok(table)
}

fn from_rows(Plain { numbers, width }: &Plain, lines: &Lines<'_>) -> Result<Table> {
    let (rows, left_over) = (numbers.len() / width, numbers.len() % width);
    if left_over > 0 {
        return Err(lines.error(format_args!("the last row has {left_over} numbers, but the others {width}")));
    }
    if rows.min(*width) > MOST_COLUMNS {
        return Err(lines.error(format_args!("{width} columns are too many; the limit is {MOST_COLUMNS}")));
    }
    let values =
        (0..*width).flat_map(|column| numbers.iter().skip(column).step_by(*width).copied()).collect();
    Ok(Table { rows, columns: *width, values })
}
