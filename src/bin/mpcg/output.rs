//! What goes to standard output: text, JSON and Markdown tables.

use std::fmt::{self, Display};
use std::io::{ErrorKind, Write};

use mpcg::Result;

/// Prints a line. Unlike `println!`, it lets a reader such as `head` leave early.
pub fn print(text: impl Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(crate::invalid(format!("cannot print: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Prints labelled values in two columns.
pub fn print_fields(fields: &[(&str, String)]) -> Result<()> {
    fields.iter().try_for_each(|(label, value)| print(format_args!("{label:<16}{value}")))
}

/// Prints a JSON value, indented.
pub fn print_json(value: &serde_json::Value) -> Result<()> {
    print(format_args!("{value:#}"))
}

/// A duration with three digits and a fitting unit.
pub fn seconds(seconds: f64) -> String {
    let (value, unit) = match seconds {
        1.0.. => (seconds, "s"),
        1e-3.. => (seconds * 1e3, "ms"),
        _ => (seconds * 1e6, "us"),
    };
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.decimals$} {unit}")
}

/// A Markdown table that also lines up on a terminal.
pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new(headings: impl IntoIterator<Item = impl Display>) -> Self {
        let mut table = Self(Vec::new());
        table.row(headings);
        table
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl Display>) {
        self.0.push(cells.into_iter().map(|cell| cell.to_string()).collect());
    }
}

impl Display for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| self.0.iter().map(|row| row[column].chars().count()).fold(3, usize::max);
        let widths: Vec<usize> = (0..self.0[0].len()).map(width).collect();
        let rule =
            |(column, width): (usize, &usize)| "-".repeat(width - 1) + if column == 0 { "-" } else { ":" };
        let rule = widths.iter().enumerate().map(rule).collect();
        for row in [&self.0[0], &rule].into_iter().chain(&self.0[1..]) {
            write!(formatter, "| {:<1$} |", row[0], widths[0])?;
            for (cell, width) in row.iter().zip(&widths).skip(1) {
                write!(formatter, " {cell:>width$} |")?;
            }
            writeln!(formatter)?;
        }
        Ok(())
    }
}
