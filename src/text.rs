//! Text files as editors and shells save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use toml_parser::lexer::TokenKind;

use crate::host::headroom;

/// Reads UTF-8, or UTF-16 with a byte-order mark, unless it has more than `megabytes`.
///
/// Bytes that fit neither are replaced: in a comment they do no harm, and elsewhere the parser
/// refuses them with a line number.
pub(crate) fn read(path: &Path, megabytes: usize) -> io::Result<String> {
    let (mut bytes, limit) = (Vec::with_capacity(1000), megabytes << 20);
    File::open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit {
        return Err(io::Error::other(format!(
            "it is larger than the limit of {megabytes} MB; is it the right file?"
        )));
    }
    headroom::check(4 * bytes.len()).map_err(io::Error::other)?;
    Ok(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
}

/// Refuses TOML whose tree would exhaust the stack or the memory: "line 3: cause".
///
/// The parser bounds brackets and dotted keys only apart, and spends a kilobyte on each table.
pub(crate) fn check_toml_limits(text: &str) -> Result<(), String> {
    const DEEPEST: usize = 32;
    const MOST_KEYS: usize = 20_000;
    const MOST_VALUES: usize = 1_500_000;
    // For each open bracket, the token that closes it and the depth inside it.
    let mut open: Vec<(TokenKind, usize)> = Vec::new();
    let (mut dots, mut keys, mut values) = (0, 0, 0);
    for token in toml_parser::Source::new(text).lex() {
        let (closer, depth) = open.last().copied().unwrap_or((TokenKind::Newline, 0));
        match token.kind() {
            TokenKind::Dot => dots += 1,
            TokenKind::Equals => keys += dots + 1,
            TokenKind::Comma => dots = 0,
            TokenKind::LeftSquareBracket => {
                open.push((TokenKind::RightSquareBracket, depth + std::mem::take(&mut dots) + 1))
            }
            TokenKind::LeftCurlyBracket => {
                open.push((TokenKind::RightCurlyBracket, depth + std::mem::take(&mut dots) + 1))
            }
            kind if kind == closer => {
                // A table's heading names keys too. In a list of numbers, at most one dot comes before the bracket.
                if open.pop().is_some() && (open.is_empty() || dots > 1) {
                    keys += dots + 1;
                }
                dots = 0;
            }
            _ => {}
        }
        values += usize::from(matches!(token.kind(), TokenKind::Comma | TokenKind::LeftSquareBracket));
        let refusal = |cause| Err(format!("line {}: {cause}", line_number(text, token.span().start())));
        if depth + dots > DEEPEST {
            return refusal(format!("values are nested deeper than the limit of {DEEPEST} levels"));
        }
        if values > MOST_VALUES {
            return refusal(format!("there are more values than the limit of {MOST_VALUES}"));
        }
        if keys > MOST_KEYS {
            return refusal(format!("there are more keys than the limit of {MOST_KEYS}"));
        }
    }
    // The parser aborts if it runs out of memory.
    headroom::check(1500 * keys + 300 * values + 2 * text.len()).unwrap_or_else(|error| error.raise());
    Ok(())
}

/// The number, from 1, of the line that holds byte `offset`.
pub(crate) fn line_number(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

/// The start of `text`, short and printable enough to quote in a message.
pub(crate) fn excerpt(text: &str) -> String {
    const LONGEST: usize = 60;
    let printable = |letter: char| match letter {
        ' ' | '\t' | '\r' | '\n' => " ".into(),
        // Such as the no-break space that comes with text pasted from a web page.
        _ if letter.is_control() || letter.is_whitespace() => format!("<U+{:04X}>", u32::from(letter)),
        _ => letter.to_string(),
    };
    let mut letters = text.trim_ascii().chars().map(printable);
    let start: String = letters.by_ref().take(LONGEST).collect();
    if letters.next().is_some() { start + "..." } else { start }
}

/// A TOML error on one line: "line 3: cause, in `the line`".
pub(crate) fn describe_toml_error(text: &str, error: &toml::de::Error) -> String {
    let number = line_number(text, error.span().map_or(0, |span| span.start));
    let line = excerpt(text.lines().nth(number - 1).unwrap_or_default());
    let quote = if line.is_empty() { line } else { format!(", in `{line}`") };
    format!("line {number}: {}{quote}", error.message().trim())
}
