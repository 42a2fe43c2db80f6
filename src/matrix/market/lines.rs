//! The lines of a file, whatever its compression, encoding and line ends.

use std::fmt::Display;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use crate::host::Buffer;
use crate::{Error, ErrorKind, Result, text};

/// Neither limit below applies to this much text, or to a kilobyte for each row that a table is known to have.
const FREE_BYTES: usize = 32 << 20;
/// Real matrices shrink 3 to 30 times under gzip; blanks and repeated lines, hundreds of times.
const MOST_INFLATION: usize = 100;

pub(super) struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    name: &'a str,
    line: Buffer<u8>,
    /// Room for a whole vector on one line, but an end to a stream that is not text.
    longest: usize,
    number: usize,
    after_carriage_return: bool,
}

impl<'a> Lines<'a> {
    /// `known_rows` is the size of the matrix that a table belongs to, and otherwise 0.
    pub(super) fn new(input: impl Read + 'a, name: &'a str, known_rows: usize) -> Result<Self> {
        let longest = FREE_BYTES.saturating_add(known_rows.saturating_mul(1 << 10));
        let input = inflated(input, longest)
            .map_err(|cause| Error::new(ErrorKind::MatrixFile, format!("cannot read {name}: {cause}")))?;
        let text = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
        let input = BufReader::with_capacity(1 << 17, Box::new(text) as _);
        Ok(Self { input, name, line: Buffer::default(), longest, number: 0, after_carriage_return: false })
    }

    /// Offers the text ahead, with its line's number, until `take` declines. It returns what follows that line.
    #[inline]
    pub(super) fn take_while(&mut self, mut take: impl FnMut(usize, &[u8]) -> Option<&[u8]>) -> Result<()> {
        self.finish_line_end().map_err(|cause| self.error(format_args!("cannot read on: {cause}")))?;
        let mut ahead = self.input.buffer();
        while let Some(rest) = take(self.number + 1, ahead) {
            (ahead, self.number) = (rest, self.number + 1);
        }
        self.input.consume(self.input.buffer().len() - ahead.len());
        Ok(())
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

    pub(super) fn text(&self) -> &[u8] {
        &self.line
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

    fn finish_line_end(&mut self) -> io::Result<()> {
        if std::mem::take(&mut self.after_carriage_return) && self.input.fill_buf()?.starts_with(b"\n") {
            self.input.consume(1);
        }
        Ok(())
    }

    /// A line ends at LF, CRLF or a lone CR.
    fn read_line(&mut self) -> io::Result<bool> {
        self.line.clear();
        self.finish_line_end()?;
        while self.line.len() <= self.longest {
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
        Err(io::Error::other(format!(
            "the next line is longer than the limit of {} MB; is this a text file?",
            self.longest >> 20
        )))
    }
}

/// Undoes any gzip. Goes by the first bytes, not the file's name, so that pipes work too.
fn inflated<'a>(mut input: impl Read + 'a, free_bytes: usize) -> io::Result<Box<dyn Read + 'a>> {
    let mut start = Vec::new();
    input.by_ref().take(2).read_to_end(&mut start)?;
    let is_gzip = start == [0x1f, 0x8b];
    let input = Cursor::new(start).chain(input);
    if !is_gzip {
        return Ok(Box::new(input));
    }
    Ok(Box::new(Inflating { decoder: MultiGzDecoder::new(input.take(u64::MAX)), free_bytes, produced: 0 }))
}

/// A gzip decoder that gives up on a small file with huge contents.
struct Inflating<R> {
    /// `Take` counts the compressed bytes, down from `u64::MAX`.
    decoder: MultiGzDecoder<io::Take<R>>,
    free_bytes: usize,
    produced: usize,
}

impl<R: Read> Read for Inflating<R> {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        let consumed = (u64::MAX - self.decoder.get_ref().limit()) as usize;
        if self.produced > self.free_bytes.max(consumed.saturating_mul(MOST_INFLATION)) {
            return Err(io::Error::other(format!(
                "it inflates beyond the limit of {MOST_INFLATION} times its size; if that is meant, unpack it first"
            )));
        }
        self.decoder.read(output).inspect(|length| self.produced += length)
    }
}
