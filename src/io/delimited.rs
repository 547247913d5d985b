//! Splits text into rows, as CSV does, and also as hands and R do: with spaces before a quote,
//! or with runs of spaces for the separator.

use rayon::prelude::*;

use super::bytes::BLOCK;
use super::row::{Row, Sink};
use super::text::Text;
use crate::model::error::Result;
use crate::numeric::memory::watch;
use crate::solver::dispatcher::pools::with_threads;
use crate::table::notes::Intake;
use crate::table::number::is_text;
use crate::table::reading::{Decimal, Reading};

/// The lines from which the separator is told.
const SAMPLE_LINES: usize = 50;
/// The text that one thread reads at a time: some milliseconds' worth.
const STRETCH: usize = 4 * BLOCK;
/// Past this many, the file itself is the limit.
const MOST_THREADS: usize = 8;

pub(super) struct Delimited {
    pub(super) text: Text,
    pub(super) separator: u8,
}

impl Delimited {
    pub(super) fn new(text: Text, intake: &Intake) -> Result<Self> {
        /// A few lines of the widest table.
        const MOST_SAMPLED: usize = 1 << 22;
        let (mut blocks, mut head) = (text.blocks(intake)?, String::new());
        while !blocks.append(&mut head, intake)? {
            if head.len() > MOST_SAMPLED || head.lines().nth(SAMPLE_LINES).is_some() {
                head.truncate(head.rfind(['\n', '\r']).unwrap_or(head.len()));
                break;
            }
        }
        let head = head.replace("\r\n", "\n").replace('\r', "\n");
        Ok(Self { separator: separator(&head, intake.reading.decimal), text })
    }

    pub(super) fn each_row(&self, sink: &mut impl Sink, intake: &Intake) -> Result<()> {
        let (mut blocks, mut pending, mut row) =
            (self.text.blocks(intake)?, String::new(), Row::default());
        let (mut line, mut threads) = (1, 1);
        loop {
            watch::checkpoint();
            let mut is_last = blocks.append(&mut pending, intake)?;
            while threads > 1 && pending.len() < threads * STRETCH && !is_last {
                is_last = blocks.append(&mut pending, intake)?;
            }
            let mut lexer =
                Lexer { text: &pending, at: 0, line, separator: self.separator, is_last };
            if threads > 1 {
                lexer.read_parts(threads, sink, intake.reading);
            }
            while lexer.next_filled(&mut row) {
                if !(row.line == 1 && row.text(0).starts_with("sep=")) {
                    sink.add(&row, intake)?;
                }
            }
            if is_last {
                return Ok(());
            } else if line == 1 {
                threads =
                    std::thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS);
            }
            line = lexer.line;
            pending.drain(..lexer.at);
            if let Some(watcher) = &intake.reading.progress {
                watcher.0(blocks.consumed as f64 / self.text.length() as f64);
            }
        }
    }
}

struct Lexer<'a> {
    text: &'a str,
    at: usize,
    line: usize,
    separator: u8,
    /// Whether the text ends here, rather than going on in another block.
    is_last: bool,
}

impl Lexer<'_> {
    /// Reads the next row, unless the text holds no whole one.
    fn next(&mut self, row: &mut Row) -> bool {
        self.at < self.text.len() && self.read(row).is_some()
    }

    fn next_filled(&mut self, row: &mut Row) -> bool {
        while self.next(row) {
            if !row.is_blank() {
                return true;
            }
        }
        false
    }

    /// Reads stretches of the text side by side, and moves past those that `sink` could take so.
    /// A cut at a line break within quotes shows as a stretch that is not read to its end.
    fn read_parts(&mut self, count: usize, sink: &mut impl Sink, reading: &Reading) {
        let (text, separator, shared) = (self.text, self.separator, &*sink);
        let cut = |k: usize| {
            memchr::memrchr(b'\n', &text.as_bytes()[..k * text.len() / count])
                .map_or(0, |at| at + 1)
        };
        let read = |k: usize| {
            let mut lexer = Lexer {
                text: &text[cut(k)..cut(k + 1)],
                at: 0,
                line: 0,
                separator,
                is_last: false,
            };
            let part = shared.part(|row| lexer.next_filled(row), reading)?;
            (lexer.at == lexer.text.len()).then_some((part, lexer.at, lexer.line))
        };
        // Without threads, the caller reads the whole text itself.
        let parts: Vec<_> =
            with_threads(|| (0..count).into_par_iter().map(read).collect()).unwrap_or_default();
        for (part, length, lines) in parts.into_iter().map_while(|part| part) {
            sink.append(part, self.line);
            (self.at, self.line) = (self.at + length, self.line + lines);
        }
    }

    /// Moves past the line break at `end`, unless a later block must tell where it stops.
    fn end_row(&mut self, end: usize, lines: usize) -> Option<()> {
        let at = match self.text.as_bytes()[end..] {
            [b'\r', b'\n', ..] => end + 2,
            [b'\r'] | [] if !self.is_last => return None,
            _ => self.text.len().min(end + 1),
        };
        (self.at, self.line) = (at, self.line + lines);
        Some(())
    }

    fn read(&mut self, row: &mut Row) -> Option<()> {
        let (bytes, is_spaced) = (self.text.as_bytes(), self.separator == b' ');
        let (mut at, mut lines) = (self.at, 1);
        row.restart(self.line);
        if !is_spaced && let Some(length) = row.take_bare(&self.text[at..], self.separator) {
            return self.end_row(at + length, 1);
        }
        loop {
            while bytes.get(at).is_some_and(|&byte| byte == b' ' || (is_spaced && byte == b'\t')) {
                at += 1;
            }
            let quoted = if bytes.get(at) == Some(&b'"') { self.closing_quote(at)? } else { None };
            let end = self.end_of_cell(quoted.unwrap_or(at));
            match quoted {
                Some(close) => {
                    let inner = &self.text[at + 1..close];
                    lines += inner.bytes().filter(|&byte| byte == b'\n').count();
                    if end == close + 1 && !inner.contains(['"', '\r']) {
                        row.push(inner);
                    } else {
                        let escape =
                            if is_spaced && inner.contains("\\\"") { "\\\"" } else { "\"\"" };
                        row.push(
                            &(inner.replace(escape, "\"").replace("\r\n", "\n")
                                + &self.text[close + 1..end]),
                        );
                    }
                }
                None if is_spaced && end == at => {}
                None => row.push(&self.text[at..end]),
            }
            if matches!(bytes.get(end), Some(b'\r' | b'\n') | None) {
                return self.end_row(end, lines);
            }
            at = end + 1;
        }
    }

    fn end_of_cell(&self, from: usize) -> usize {
        let (rest, other) =
            (&self.text.as_bytes()[from..], if self.separator == b' ' { b'\t' } else { b'\n' });
        let ends =
            |&byte: &u8| byte == self.separator || byte == other || byte == b'\n' || byte == b'\r';
        from + rest.iter().position(ends).unwrap_or(rest.len())
    }

    /// The quote that closes the one at `open`: `Some(None)` if there is none, so that it is plain
    /// text, and `None` if a later block must tell.
    fn closing_quote(&self, open: usize) -> Option<Option<usize>> {
        let (bytes, mut at) = (self.text.as_bytes(), open + 1);
        while let Some(quote) = memchr::memchr(b'"', &bytes[at..]).map(|offset| at + offset) {
            match bytes.get(quote + 1) {
                _ if self.separator == b' ' && bytes[quote - 1] == b'\\' => at = quote + 1,
                Some(b'"') => at = quote + 2,
                _ => return Some(Some(quote)),
            }
        }
        self.is_last.then_some(None)
    }
}

fn sample(text: &str, separator: u8) -> Vec<Row> {
    let (mut lexer, mut row) =
        (Lexer { text, at: 0, line: 1, separator, is_last: true }, Row::default());
    let rows = std::iter::from_fn(|| lexer.next_filled(&mut row).then(|| row.clone()));
    rows.take(SAMPLE_LINES).collect()
}

/// The separator that splits the most lines. Commas lose ties, since numbers hold them too.
fn separator(text: &str, decimal: Option<Decimal>) -> u8 {
    let named = text.strip_prefix("sep=").and_then(|rest| rest.bytes().next());
    if let Some(named) = named.filter(|&named| named.is_ascii_punctuation() || named == b'\t') {
        return named;
    }
    let lines: Vec<&str> = text
        .lines()
        .filter(|line| !line.trim().is_empty() && !line.starts_with('#'))
        .take(SAMPLE_LINES)
        .collect();
    let splits = |separator: u8| sample(text, separator).iter().filter(|row| row.len() > 1).count();
    let commas =
        if decimal == Some(Decimal::Comma) && !text.contains('"') { 0 } else { splits(b',') };
    let rivals = [b'|', b';', b'\t'].map(|separator| (splits(separator), separator));
    let (count, rival) = rivals.into_iter().max_by_key(|pair| pair.0).unwrap_or_default();
    if is_spaced(text, &lines, commas + count) {
        return b' ';
    }
    // Title lines hold commas of their own, so the rival need only split the last of these lines.
    let splits_body = sample(text, rival).last().is_some_and(|row| row.len() > 1)
        && lines.last().is_some_and(|line| !line.contains('"'));
    if count > 0 && (count >= commas || (splits_body && 2 * count >= commas && count > 2)) {
        rival
    } else {
        b','
    }
}

/// Whether spaces part the cells. `others` is the number of lines that other separators split.
fn is_spaced(text: &str, lines: &[&str], others: usize) -> bool {
    let rows = sample(text, b' ');
    let ends_in_number = |row: &Row| row.len() > 1 && !is_text(row.text(row.len() - 1));
    // R quotes its labels, and then parts them by a space alone.
    if lines.iter().take(2).any(|line| line.starts_with('"') && line.contains("\" \"")) {
        return rows.last().is_some_and(|row| row.len() > 1);
    }
    let numbers = rows.iter().filter(|row| ends_in_number(row)).count();
    let is_split =
        |line: &&str| is_text(line.trim()) && line.split_whitespace().all(|word| !is_text(word));
    // A column of numbers such as `1 234` has spaces that part nothing.
    let has_words = lines.iter().skip(1).any(|line| is_text(line.trim()));
    others == 0 && (lines.iter().any(is_split) || (has_words && 2 * numbers >= rows.len()))
}
