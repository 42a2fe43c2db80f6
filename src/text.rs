//! Text files as editors and shells save them.

use std::borrow::Cow;

/// Decodes UTF-8, or UTF-16 with a byte-order mark, which Windows PowerShell writes.
///
/// Bytes that fit neither are replaced: in a comment they do no harm, and elsewhere the parser
/// refuses them with a line number.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        Cow::Owned(String::from_utf16_lossy(&units))
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest),
    }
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
