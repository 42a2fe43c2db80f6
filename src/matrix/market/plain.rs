//! Plain tables of numbers, as programs print them and spreadsheets save them.

use super::lines::Lines;
use super::number;
use crate::host::Buffer;
use crate::{Result, text};

/// The numbers in reading order. Every line has `width` of them, except that the last may have fewer.
pub(super) struct Plain {
    pub numbers: Buffer<f64>,
    pub width: usize,
}

/// Whether the line starts with a number, as a title or a row of headings does not.
pub(super) fn starts_with_number(line: &[u8]) -> bool {
    let line = cleaned(line);
    let mut cells = line.split(|letter: char| letter.is_whitespace() || ",;\"'".contains(letter));
    // A slip such as `1.O` is for the reader to refuse, not a title.
    cells.find(|cell| !cell.is_empty()).is_some_and(|cell| {
        cell.parse::<f64>().is_ok()
            || cell.trim_start_matches(['+', '-', '.']).starts_with(|letter: char| letter.is_ascii_digit())
    })
}

/// Reads from the current line, which is the first with numbers, to the end. If the table is known to have
/// `several_columns`, a line's only comma cannot mark decimals.
pub(super) fn read(lines: &mut Lines<'_>, several_columns: bool) -> Result<Plain> {
    let (mut numbers, first_line, first_text) = (Buffer::default(), lines.number(), lines.excerpt());
    let mut commas = Commas { separate: several_columns, ..Commas::default() };
    let (mut first, mut short) = (None, None);
    loop {
        let before = numbers.len();
        let indent = read_row(&cleaned(lines.text()), &mut commas, &mut numbers)
            .map_err(|cause| lines.error(cause))?;
        let count = numbers.len() - before;
        if count > 0 {
            let (width, first_indent) = *first.get_or_insert((count, indent));
            if indent != first_indent {
                return Err(lines.error(format_args!("a cell is empty here or in line {first_line}")));
            }
            if let Some((line, count)) = short.or((count > width).then_some((lines.number(), count))) {
                let hint =
                    if commas.seen { "; a comma separates numbers, so use a decimal point" } else { "" };
                let cause = format_args!("{count} numbers here, but {width} in line {first_line}{hint}");
                return Err(lines.error_at(line, cause));
            }
            short = (count < width).then_some((lines.number(), count));
        }
        if !lines.advance()? {
            break;
        }
    }
    if let Some(cause) = commas.doubt() {
        return Err(
            lines.error_at(first_line, format_args!("in a table that starts with `{first_text}`, {cause}"))
        );
    }
    Ok(Plain { numbers, width: first.map_or(1, |(width, _)| width) })
}

/// The line without its comment and brackets, and with a word processor's minus signs put right.
fn cleaned(line: &[u8]) -> String {
    let line = String::from_utf8_lossy(line);
    // Spreadsheets write faults as #N/A or #DIV/0!, which must not pass as comments.
    let is_fault = |rest: &str| {
        ["#N/A", "#DIV/", "#NUM!", "#VALUE!", "#REF!", "#NAME?"].iter().any(|fault| rest.starts_with(fault))
    };
    let comment = line.find(['#', '%', '!', '`', '\u{1a}']).filter(|&start| {
        let is_percentage =
            line[start..].starts_with('%') && line[..start].ends_with(|last: char| last.is_ascii_digit());
        !is_percentage && !is_fault(&line[start..])
    });
    let letters = line[..comment.unwrap_or(line.len())].chars().filter(|letter| !matches!(letter, '[' | ']'));
    letters.map(|letter| if letter == '\u{2212}' { '-' } else { letter }).collect()
}

/// What the file has shown of its commas, which may separate numbers or mark their decimals.
#[derive(Default)]
struct Commas {
    /// A line was split at them.
    seen: bool,
    /// One of those cannot have marked decimals.
    separate: bool,
    /// A cell held one.
    mark_decimals: bool,
    /// One of those cannot have marked thousands.
    cannot_group: bool,
    points_seen: bool,
}

impl Commas {
    fn doubt(&self) -> Option<&'static str> {
        match self {
            Self { mark_decimals: true, points_seen: true, .. } => {
                Some("numbers hold both commas and points; use a decimal point, and do not group digits")
            }
            Self { mark_decimals: true, cannot_group: false, .. } => {
                Some("a comma may mark decimals or thousands; use a decimal point, and do not group digits")
            }
            Self { seen: true, separate: false, points_seen: false, .. } => Some(
                "a comma may mark decimals or separate two columns; use a decimal point, or blanks between columns",
            ),
            _ => None,
        }
    }
}

/// Appends the line's numbers, and returns the count of empty cells before them.
fn read_row(
    line: &str,
    commas: &mut Commas,
    numbers: &mut Buffer<f64>,
) -> std::result::Result<usize, String> {
    let bare = line.trim();
    let has_loose_comma = bare.split_whitespace().any(|word| word.starts_with(',') || word.ends_with(','));
    let cells: Box<dyn Iterator<Item = &str>> = if bare.contains(';') {
        Box::new(bare.split(';'))
    } else if has_loose_comma || (bare.contains(',') && !bare.contains(char::is_whitespace)) {
        commas.seen = true;
        commas.separate |=
            has_loose_comma || bare.matches(',').count() > 1 || bare.contains(",-") || bare.contains('"');
        let mut quoted = false;
        Box::new(bare.split(move |letter| {
            quoted ^= letter == '"';
            letter == ',' && !quoted
        }))
    } else {
        Box::new(bare.split_whitespace())
    };
    let (before, mut indent, mut gap) = (numbers.len(), 0, false);
    for cell in cells.map(|cell| cell.trim().trim_matches(['"', '\'']).trim()) {
        if cell.is_empty() {
            if numbers.len() == before {
                indent += 1
            } else {
                gap = true
            }
            continue;
        }
        if gap {
            return Err(format!("a cell is empty in `{}`", text::excerpt(bare)));
        }
        commas.points_seen |= cell.contains('.');
        numbers.push(match cell.split_once(',') {
            None => number::real(cell.as_bytes())?,
            Some((whole, decimals)) => {
                let whole = whole.trim_start_matches(['+', '-']);
                commas.mark_decimals = true;
                commas.cannot_group |= decimals.len() != 3 || whole.len() > 3 || whole.starts_with('0');
                number::real(cell.replacen(',', ".", 1).as_bytes())
                    .or_else(|_| number::real(cell.as_bytes()))?
            }
        });
    }
    Ok(indent)
}
