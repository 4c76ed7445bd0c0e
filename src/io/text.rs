//! Lines of a text file, however it was saved: UTF-8 or UTF-16, with or without a byte-order mark,
//! in a Windows code page, with any line ending, and plain or compressed with gzip.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::GzDecoder;

use crate::error::{Error, Result, refuse};
use crate::machine::require;

/// A line's number and text.
pub type Line<'a> = (usize, &'a str);

/// As a line grows and is split into cells, it takes about this many bytes for each of its own.
const LINE_BYTES: f64 = 32.0;

pub const GZIP: &[u8] = &[0x1f, 0x8b];

/// The cell that stands for a spreadsheet's formula which has no result.
pub const NEVER_COMPUTED: &str = "#NEVER_COMPUTED!";

/// A source of lines that can be read any number of times.
pub trait Text {
    fn each_line(
        &self,
        visit: &mut dyn FnMut(usize, &str) -> Result<ControlFlow<()>>,
    ) -> Result<()>;
}

impl Text for PathBuf {
    fn each_line(
        &self,
        visit: &mut dyn FnMut(usize, &str) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        for line in Lines::open(self)? {
            let (number, line) = line?;
            if visit(number, &line)?.is_break() {
                break;
            }
        }
        Ok(())
    }
}

/// The bytes of a file, unpacked if gzip packed them.
pub fn unpacked(path: &Path) -> Result<Box<dyn Read>> {
    let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
    let is_packed = file.fill_buf().map_err(unreadable)?.starts_with(GZIP);
    Ok(if is_packed {
        Box::new(Members { current: Some(GzDecoder::new(file)) })
    } else {
        Box::new(file)
    })
}

/// The members of a gzip file, one after another. Zeros may pad them, as on a tape.
struct Members {
    current: Option<GzDecoder<BufReader<File>>>,
}

impl Read for Members {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        while let Some(member) = &mut self.current {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let mut file = self.current.take().expect("it was just read").into_inner();
            while file.fill_buf()?.first() == Some(&0) {
                file.consume(1);
            }
            if !file.fill_buf()?.is_empty() {
                self.current = Some(GzDecoder::new(file));
            }
        }
        Ok(0)
    }
}

pub struct Lines {
    reader: Box<dyn BufRead>,
    /// The number of the last line given, counting from 1.
    number: usize,
    after_carriage_return: bool,
}

pub fn unreadable(cause: std::io::Error) -> Error {
    use std::io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
    match cause.kind() {
        InvalidData | InvalidInput | UnexpectedEof => super::formats::damaged(cause),
        _ => Error::Input(format!("cannot read the file: {cause}")),
    }
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self> {
        Self::new(unpacked(path)?)
    }

    pub fn new(source: impl Read + 'static) -> Result<Self> {
        let mut source = BufReader::new(source);
        let unmarked = match source.fill_buf().map_err(unreadable)? {
            [1..0x80, 0, ..] => Some(UTF_16LE),
            [0, 1..0x80, ..] => Some(UTF_16BE),
            _ => None,
        };
        let decoder = DecodeReaderBytesBuilder::new()
            .encoding(unmarked)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(source);
        Ok(Self {
            reader: Box::new(BufReader::with_capacity(1 << 16, decoder)),
            number: 0,
            after_carriage_return: false,
        })
    }

    fn read_line(&mut self) -> Result<Option<String>> {
        let mut bytes = Vec::new();
        loop {
            let buffer = self.reader.fill_buf().map_err(unreadable)?;
            if std::mem::take(&mut self.after_carriage_return) && buffer.first() == Some(&b'\n') {
                self.reader.consume(1);
                continue;
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r' | 0));
            let length = end.unwrap_or(buffer.len());
            let ending = end.map(|end| buffer[end]);
            if bytes.len() + length > bytes.capacity() {
                require(LINE_BYTES * bytes.len() as f64)
                    .map_err(|error| error.about(format!("line {}", self.number + 1)))?;
            }
            bytes.extend_from_slice(&buffer[..length]);
            self.reader.consume(length + usize::from(ending.is_some()));
            self.after_carriage_return = ending == Some(b'\r');
            match ending {
                Some(0) => refuse!(
                    "line {} holds binary data, so this is not text, nor any other format that dbp-mpi reads",
                    self.number + 1
                ),
                None if bytes.is_empty() => return Ok(None),
                None if length > 0 => {}
                _ => break,
            }
        }
        self.number += 1;
        let legacy = |error: std::string::FromUtf8Error| {
            WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned()
        };
        Ok(Some(String::from_utf8(bytes).unwrap_or_else(legacy)))
    }
}

impl Iterator for Lines {
    /// A line's number and text.
    type Item = Result<(usize, String)>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.read_line().transpose()?.map(|line| (self.number, line)))
    }
}

/// A cell without its padding and quotes.
pub fn bare(cell: &str) -> &str {
    let padding = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}');
    cell.trim_matches(padding).trim_matches('"').trim_matches(padding)
}

/// The cells of a line. `None` separates at white space. Separators within quotes do not count.
pub fn cells(line: &str, separator: Option<char>) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let pieces = line.split(move |c: char| {
        quoted ^= c == '"';
        !quoted && separator.map_or(c.is_whitespace(), |separator| c == separator)
    });
    pieces.map(bare).filter(move |cell| separator.is_some() || !cell.is_empty())
}

/// Whether a cell is a program's mark for a missing or failed value.
pub fn is_missing(cell: &str) -> bool {
    let marks = ["NA", "N/A", "NAN", "NULL", "NONE", "#N/A", "#NV", "#N/D", "#N/B", "#Н/Д"];
    // In every language, most of a spreadsheet's errors are written like `#DIV/0!` or `#NAME?`.
    let is_error = cell.starts_with('#')
        && cell.ends_with(['!', '?'])
        && cell.contains(char::is_uppercase)
        && !cell.contains(|c: char| c.is_lowercase() || c.is_whitespace());
    is_error || marks.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// Whether a line starts as a comment does, and not with a spreadsheet's `#N/A` or a quoted label.
pub fn is_comment(line: &str) -> bool {
    let is_labelled = || {
        let rest = line.strip_prefix('"').and_then(|rest| rest.rsplit_once('"'));
        rest.is_some_and(|(_, rest)| rest.contains(|c: char| c.is_ascii_digit()))
    };
    let first = bare(line).split([',', ';', '\t', '|', ' ', '"']).next().unwrap_or_default();
    (first.starts_with(['#', '%']) || first.starts_with("//"))
        && !is_missing(first)
        && !is_labelled()
}

/// Whether a line has no cell with anything in it.
pub fn is_blank(line: &str) -> bool {
    bare(line).chars().all(|c| c.is_whitespace() || ",;\"".contains(c))
}

/// A number as programs and people write it, with Fortran's D or a typographic minus.
pub fn number(cell: &str) -> Option<f64> {
    cell.parse()
        .ok()
        .or_else(|| cell.replace(['D', 'd'], "e").replace('\u{2212}', "-").parse().ok())
}

/// The start of a line, for a message.
pub fn excerpt(line: &str) -> String {
    let start: String =
        line.trim().chars().take(40).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if line.trim().chars().count() > 40 { start + "…" } else { start }
}

/// Lists the first few items and the last, with commas between them.
pub fn listed(items: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 4;
    let mut shown: Vec<_> =
        items.iter().take(SHOWN + 2).map(|item| excerpt(item.as_ref())).collect();
    if let Some(last) = items.get(SHOWN + 2..).and_then(<[_]>::last) {
        shown.splice(SHOWN.., ["…".into(), excerpt(last.as_ref())]);
    }
    shown.join(", ")
}

/// Lists numbers after their noun, as in `line 1` or `lines 1, 2`. Without numbers it is `None`.
pub fn numbered(noun: &str, numbers: &[usize]) -> Option<String> {
    let numbers: Vec<_> = numbers.iter().map(usize::to_string).collect();
    let ending = if numbers.len() > 1 { "s" } else { "" };
    (!numbers.is_empty()).then(|| format!("{noun}{ending} {}", listed(&numbers)))
}

/// A setting, status or number, spelled as in flags and files.
pub fn word(value: &impl serde::Serialize) -> String {
    serde_json::json!(value).to_string().replace('"', "")
}
