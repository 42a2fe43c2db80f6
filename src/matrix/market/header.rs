//! The banner and the size line.

use super::lines::Lines;
use super::{number, plain};
use crate::{Result, text};

const EXAMPLE: &str = "%%MatrixMarket matrix coordinate real symmetric";

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    /// Entries carry their indices; otherwise all are listed, column by column.
    pub coordinate: bool,
    /// The object is `vector`, so sizes and entries have no column.
    pub vector: bool,
    pub symmetric: bool,
    pub rows: u32,
    pub columns: u32,
    /// The entries that the file promises. Nothing may be allocated on the strength of it.
    pub entries: u64,
    /// The number of the size line.
    pub line: usize,
}

/// What follows any title and comments at the top of a file.
pub(super) enum Start {
    Banner(Header),
    /// The current line starts with a number, and `headings` is the line above it.
    Numbers {
        headings: String,
    },
}

impl Header {
    pub(super) fn read(lines: &mut Lines<'_>) -> Result<Self> {
        match Self::find(lines)? {
            Start::Banner(header) => Ok(header),
            Start::Numbers { .. } => Err(lines
                .error(format_args!("expected a banner such as `{EXAMPLE}` above `{}`", lines.excerpt()))),
        }
    }

    pub(super) fn find(lines: &mut Lines<'_>) -> Result<Start> {
        let mut above = String::new();
        while lines.advance()? {
            let start = &lines.text()[..lines.text().len().min(1000)];
            let line = lines.excerpt();
            let name = line.trim_start_matches(['%', ' ']).to_lowercase();
            if name.starts_with("matrixmarket") || line.starts_with("%%") && name.starts_with("matrix") {
                return Self::read_from_banner(lines).map(Start::Banner);
            }
            if plain::starts_with_number(start) {
                return Ok(Start::Numbers { headings: above });
            }
            above = line;
        }
        if above.is_empty() {
            return Err(lines.error("the file is empty"));
        }
        Err(lines.error(format_args!("found no banner such as `{EXAMPLE}`, and no numbers, up to `{above}`")))
    }

    fn read_from_banner(lines: &mut Lines<'_>) -> Result<Self> {
        let mut header = Self::from_banner(lines).map_err(|cause| lines.error(cause))?;
        if !lines.advance_to_data()? {
            return Err(lines.error("the file ends before the line with the sizes"));
        }
        header.read_sizes(lines).map_err(|cause| lines.error(cause))?;
        Ok(header)
    }

    fn from_banner(lines: &Lines<'_>) -> std::result::Result<Self, String> {
        let words =
            lines.words().take(8).map(|word| text::excerpt(&String::from_utf8_lossy(word)).to_lowercase());
        let banner = words.collect::<Vec<_>>().join(" ");
        let Some(rest) = banner.trim_start_matches(['%', ' ']).strip_prefix("matrixmarket ") else {
            return Err(format!("expected a banner such as `{EXAMPLE}`, but found `{}`", lines.excerpt()));
        };
        let [object, format, field, symmetry, ..] = rest.split(' ').collect::<Vec<_>>()[..] else {
            return Err(format!(
                "the banner needs an object, a format, a field and a symmetry, as in `{EXAMPLE}`"
            ));
        };
        let vector = match object {
            "matrix" => false,
            "vector" => true,
            _ => return Err(format!("unknown object `{object}`; expected `matrix` or `vector`")),
        };
        let coordinate = match format {
            "coordinate" => true,
            "array" => false,
            _ => return Err(format!("unknown format `{format}`; expected `coordinate` or `array`")),
        };
        match field {
            "real" | "double" | "integer" | "unsigned-integer" => {}
            "complex" => return Err("the values are complex; mpcg solves real systems".into()),
            "pattern" => {
                return Err("a `pattern` file holds no values, so there is no system to solve".into());
            }
            _ => return Err(format!("unknown field `{field}`; expected `real` or `integer`")),
        }
        let symmetric = match symmetry {
            "general" => false,
            "symmetric" | "hermitian" => true,
            "skew-symmetric" => return Err("a skew-symmetric matrix is not definite".into()),
            _ => return Err(format!("unknown symmetry `{symmetry}`; expected `general` or `symmetric`")),
        };
        Ok(Self { coordinate, vector, symmetric, rows: 0, columns: 0, entries: 0, line: 0 })
    }

    fn read_sizes(&mut self, lines: &Lines<'_>) -> std::result::Result<(), String> {
        let expected = |names: &str| format!("expected the sizes `{names}`, but found `{}`", lines.excerpt());
        let sizes = lines.words().take(4).map(number::whole).collect::<std::result::Result<Vec<_>, _>>();
        let (rows, columns, entries) = match (self.vector, self.coordinate, &sizes.unwrap_or_default()[..]) {
            (false, true, &[rows, columns, entries]) => (rows, columns, Some(entries)),
            (false, false, &[rows, columns]) => (rows, columns, None),
            (true, true, &[rows, entries]) => (rows, 1, Some(entries)),
            (true, false, &[rows] | &[rows, 1]) => (rows, 1, None),
            (false, true, _) => return Err(expected("rows columns entries")),
            (false, false, _) => return Err(expected("rows columns")),
            (true, true, _) => return Err(expected("length entries")),
            (true, false, _) => return Err(expected("length")),
        };
        if rows.max(columns) > i32::MAX as u64 {
            return Err(format!("{rows} by {columns} is too large; the limit is {} rows", i32::MAX));
        }
        if self.symmetric && rows != columns {
            return Err(format!("the banner says `symmetric`, but {rows} by {columns} is not square"));
        }
        self.entries = entries.unwrap_or(if self.symmetric { rows * (rows + 1) / 2 } else { rows * columns });
        (self.rows, self.columns, self.line) = (rows as u32, columns as u32, lines.number());
        Ok(())
    }
}
