//! The lines of a file, whatever its compression, encoding and line ends.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use flate2::read::MultiGzDecoder;

use crate::{Error, ErrorKind, Result, text};

/// Room for a whole vector on one line, but an end to a stream that is not text.
const LONGEST_LINE: usize = 1 << 28;

pub(super) struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    name: &'a str,
    line: Vec<u8>,
    number: usize,
    after_carriage_return: bool,
}

impl<'a> Lines<'a> {
    pub(super) fn new(input: impl Read + 'a, name: &'a str) -> Result<Self> {
        let input = plain_text(Box::new(input))
            .map_err(|cause| Error::new(ErrorKind::MatrixFile, format!("cannot read {name}: {cause}")))?;
        let input = BufReader::with_capacity(1 << 16, input);
        Ok(Self { input, name, line: Vec::new(), number: 0, after_carriage_return: false })
    }

    /// Moves to the next line that is not blank. False at the end of the file.
    pub(super) fn advance(&mut self) -> Result<bool> {
        while self.read_line().map_err(|cause| self.error(format_args!("cannot read on: {cause}")))? {
            self.number += 1;
            if !self.line.trim_ascii().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Moves to the next line that holds more than a comment, and drops any comment at its end.
    pub(super) fn advance_to_data(&mut self) -> Result<bool> {
        const DOS_END_OF_FILE: u8 = 0x1a;
        while self.advance()? {
            if let Some(comment) = self.line.iter().position(|&byte| byte == b'%' || byte == DOS_END_OF_FILE)
            {
                self.line.truncate(comment);
            }
            if !self.line.trim_ascii().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn words(&self) -> impl Iterator<Item = &[u8]> {
        self.line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
    }

    pub(super) fn excerpt(&self) -> String {
        text::excerpt(&String::from_utf8_lossy(&self.line))
    }

    pub(super) fn number(&self) -> usize {
        self.number.max(1)
    }

    /// An error at the current line.
    pub(super) fn error(&self, cause: impl Display) -> Error {
        self.error_at(self.number(), cause)
    }

    pub(super) fn error_at(&self, line: usize, cause: impl Display) -> Error {
        Error::new(ErrorKind::MatrixFile, format!("{}, line {line}: {cause}", self.name))
    }

    /// A line ends at LF, CRLF or a lone CR.
    fn read_line(&mut self) -> io::Result<bool> {
        self.line.clear();
        if std::mem::take(&mut self.after_carriage_return) && self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
        }
        while self.line.len() <= LONGEST_LINE {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok(!self.line.is_empty());
            }
            let end = buffer.iter().position(|&byte| byte == b'\n' || byte == b'\r');
            let length = end.unwrap_or(buffer.len());
            self.line.extend_from_slice(&buffer[..length]);
            self.after_carriage_return = buffer.get(length) == Some(&b'\r');
            self.input.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
        Err(io::Error::other("the next line has no end; is this a text file?"))
    }
}

/// Goes by the first bytes, not the file's name, so that pipes work too.
fn plain_text<'a>(input: Box<dyn Read + 'a>) -> io::Result<Box<dyn Read + 'a>> {
    let (mut start, mut input) = peek(input)?;
    if start.starts_with(&[0x1f, 0x8b]) {
        (start, input) = peek(Box::new(MultiGzDecoder::new(input)))?;
    }
    match start[..] {
        [0xef, 0xbb, 0xbf] => input.read_exact(&mut [0; 3])?,
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
            let mut bytes = Vec::new();
            input.read_to_end(&mut bytes)?;
            input = Box::new(Cursor::new(text::decode(&bytes).into_owned()));
        }
        _ => {}
    }
    Ok(input)
}

/// The first three bytes, and a reader that still starts with them.
fn peek<'a>(mut input: Box<dyn Read + 'a>) -> io::Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut start = Vec::new();
    input.by_ref().take(3).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}
