//! Going through the lines of a paste, and gathering the bytes of each.

use std::borrow::Cow;

use super::dump::{Offsets, Row, is_od_characters, is_ruler};
use super::error::{PasteError, PasteProblem};
use super::escapes;
use super::label::{Direction, direction};
use super::lexer::{Lexer, Token};
use super::number::is_hex;
use super::report::PasteReport;
use super::rows::{self, is_row_len};
use super::unresolved::{UnresolvedPiece, choose_radix, review};
use super::value::{Hint, Line, MAX_REPEATED, PastedBytes, PastedValue};
use super::value_run::{self, LexedLine};

/// Dumps whose rows may alternate. Follow Stream has one for each direction.
const MAX_OPEN_DUMPS: usize = 4;

struct PasteReader<'a, 'r> {
    hint: Hint,
    lexer: Lexer<'a>,
    report: &'r mut PasteReport,
    unresolved: Vec<UnresolvedPiece<'a>>,
    /// The latest is last.
    dumps: Vec<Dump<'a>>,
    previous: Previous,
    direction: Option<Direction>,
    /// The latest line that was a label and a full row of bytes, and how many words it had.
    labelled_row: Option<(usize, usize)>,
    /// The first line of text, as the error for a paste that has no bytes.
    first_text: Option<PasteError>,
    /// The first error in a line that may be a log's own text. It counts if the paste has no dump.
    prose_error: Option<PasteError>,
}

struct Dump<'a> {
    offsets: Offsets<'a>,
    indent: usize,
    /// The position of its latest piece, and how many values the latest row had.
    item: usize,
    row_len: usize,
}

/// What the line before this one was.
#[derive(Clone, Copy, PartialEq)]
enum Previous {
    Other,
    /// Values that the next line may go on with.
    Values,
    Row,
    /// `*`, which stands for repeats of a row.
    Star,
    Dots,
}

pub(super) fn read(
    text: &str,
    hint: Hint,
    report: &mut PasteReport,
) -> Result<Vec<PastedBytes>, PasteError> {
    let text: Cow<'_, str> = match text.contains("\x1b[") {
        true => anstream::adapter::strip_str(text).to_string().into(),
        false => text.into(),
    };
    let lines: Vec<_> = (1..).zip(text.lines()).map(|(number, text)| line(number, text)).collect();
    let is_alone = lines.iter().filter(|line| !is_blank(line)).count() == 1;
    let mut reader = PasteReader {
        hint,
        lexer: Lexer::new(hint),
        report,
        unresolved: Vec::new(),
        dumps: Vec::new(),
        previous: Previous::Other,
        direction: None,
        labelled_row: None,
        first_text: None,
        prose_error: None,
    };
    let mut rest = &lines[..];
    while let [first, ..] = rest {
        rest = &rest[reader.line(rest, is_alone).map_err(|problem| problem.at(first.number))?..];
    }
    reader.finish()
}

fn line(number: usize, text: &str) -> Line<'_> {
    // The last two are invisible, and come along when text is copied from a web page.
    let is_space = |it: char| it.is_whitespace() || matches!(it, '\u{200b}' | '\u{feff}');
    // Mail and Markdown quote with `>`, and a quoted blank line is blank.
    let text = if text.chars().all(|it| it == '>' || is_space(it)) && !text.contains(">>") {
        ""
    } else {
        text
    };
    let width = |space| if space == '\t' { 8 } else { 1 };
    let indent = text.chars().take_while(|&it| is_space(it)).map(width).sum();
    Line { number, indent, text: text.trim_matches(is_space) }
}

fn is_blank(line: &Line<'_>) -> bool {
    line.text.is_empty() || line.text.starts_with("```") && !line.text[3..].contains('`')
}

impl<'a> PasteReader<'a, '_> {
    /// Reads the first of the lines, and returns how many it took.
    fn line(&mut self, lines: &[Line<'a>], is_alone: bool) -> Result<usize, PasteProblem> {
        let line = lines[0];
        if is_blank(&line) {
            self.previous = Previous::Other;
            self.lexer.end_paragraph();
            return Ok(1);
        }
        if line.text == "*" && self.previous == Previous::Row {
            self.previous = Previous::Star;
            return Ok(1);
        }
        if line.text == "*"
            && self.previous == Previous::Values
            && self.lexer.open_comment.is_none()
        {
            return Err(PasteProblem::UnknownRepeats);
        }
        let is_comment = self.lexer.open_comment.is_some() || line.text.starts_with(['#', '/']);
        if !is_comment && is_od_characters(line.text) {
            return Err(PasteProblem::OdCharacters);
        }
        let precedes_dump = self.starts_dump(&lines[1..]);
        if precedes_dump && is_ruler(line.text) || !is_comment && self.row(lines)? {
            return Ok(1);
        }
        let read = self.lexer.line(lines).and_then(|(tokens, len)| {
            // The last row of a log's dump may be too short to be taken for bytes by itself.
            let has_bytes =
                is_alone || self.labelled_row == Some((line.number - 1, words(&tokens)));
            Ok((value_run::find(&tokens, has_bytes)?, tokens, len))
        });
        match read {
            Ok((found, ..)) if precedes_dump && (found.has_label || found.has_trailer) => {
                self.text(line)
            }
            Ok((found, tokens, len)) => {
                self.values(line, found, &tokens);
                return Ok(len);
            }
            Err(problem) if is_prose(line.text) && problem != PasteProblem::TooManyRepeats => {
                self.prose_error.get_or_insert(problem.at(line.number));
                self.lexer.end_paragraph();
                self.text(line);
            }
            Err(problem) => return Err(problem),
        }
        Ok(1)
    }

    /// Whether the lines start with a dump, perhaps under a ruler and borders.
    fn starts_dump(&self, lines: &[Line<'a>]) -> bool {
        let is_frame = |line: &&Line<'_>| {
            let is_border = !line.text.is_empty() && !line.text.contains(char::is_alphanumeric);
            is_border || is_ruler(line.text) && !line.text.starts_with("0000")
        };
        let rows = &lines[lines.iter().take(3).take_while(is_frame).count()..];
        !rows.is_empty() && matches!(Row::first(rows, self.hint), Ok(Some(_)))
    }

    /// Takes the first of the lines if it is a row of a dump.
    fn row(&mut self, lines: &[Line<'a>]) -> Result<bool, PasteProblem> {
        let line = lines[0];
        let (is_adjacent, has_repeats) = (
            matches!(self.previous, Previous::Row | Previous::Star),
            self.previous == Previous::Star,
        );
        let own = self.dumps.iter().rposition(|dump| dump.indent == line.indent);
        let latest = self.dumps.len().checked_sub(1).filter(|_| is_adjacent);
        let next = [own, latest]
            .into_iter()
            .flatten()
            .find_map(|at| Some((at, Row::next(line.text, &self.dumps[at].offsets, has_repeats)?)));
        if let Some((at, (row, repeated))) = next {
            let dump = self.dumps.remove(at);
            return self.add_row(line, dump, &row, repeated).map(|()| true);
        }
        let row = Row::first(lines, self.hint);
        if let Some(Dump { offsets, item, .. }) = own.map(|at| &self.dumps[at]) {
            let alike = Row::shaped_like(line.text, offsets).filter(|row| !offsets.restart_at(row));
            match alike {
                Some(row) if is_adjacent && own == latest => {
                    return Err(PasteProblem::WrongOffset {
                        offset: row.offset().into(),
                        before: offsets.len,
                    });
                }
                // Rows are missing, or a tool has said so in a line of text.
                Some(_) if matches!(row, Ok(Some(_))) && offsets.start_at_zero() => {
                    self.unresolved[*item].piece.is_cut = true
                }
                _ => {}
            }
        }
        let Some(row) = row? else { return Ok(false) };
        self.dumps.retain(|dump| dump.indent != line.indent);
        self.dumps.drain(..self.dumps.len().saturating_sub(MAX_OPEN_DUMPS - 1));
        self.direction = direction(row.prefix).or(self.direction);
        let dump = Dump {
            offsets: Offsets::starting_with(&row),
            indent: line.indent,
            item: usize::MAX,
            row_len: 0,
        };
        self.add_row(line, dump, &row, 0).map(|()| true)
    }

    /// `repeated` is how many bytes a `*` before the row stands for.
    fn add_row(
        &mut self,
        line: Line<'a>,
        mut dump: Dump<'a>,
        row: &Row<'a>,
        repeated: usize,
    ) -> Result<(), PasteProblem> {
        row.check()?;
        if self.unresolved.len().checked_sub(1) != Some(dump.item) {
            let piece = PastedBytes {
                line: line.number,
                indent: dump.indent,
                direction: self.direction,
                is_dump: true,
                is_tail: self.previous == Previous::Dots
                    && !self.unresolved.is_empty()
                    && !dump.offsets.start_at_zero(),
                ..PastedBytes::default()
            };
            (dump.item, dump.row_len) = (self.unresolved.len(), 0);
            self.unresolved.push(UnresolvedPiece {
                piece,
                values: Vec::new(),
                wrappings: None,
                is_doubtful: false,
                has_label: false,
            });
        }
        let UnresolvedPiece { piece, values, .. } = &mut self.unresolved[dump.item];
        if repeated > 0 {
            let last_row = values.len() - dump.row_len..values.len();
            let len: usize = values[last_row.clone()].iter().map(PastedValue::len).sum();
            if !repeated.is_multiple_of(len) {
                return Err(PasteProblem::WrongOffset {
                    offset: row.offset().into(),
                    before: dump.offsets.len,
                });
            }
            self.lexer.repeated = self.lexer.repeated.saturating_add(repeated);
            if self.lexer.repeated > MAX_REPEATED {
                return Err(PasteProblem::TooManyRepeats);
            }
            (0..repeated / len).for_each(|_| values.extend_from_within(last_row.clone()));
        }
        values.extend(row.cells.iter().copied().map(PastedValue::Number));
        piece.is_cut |= row.is_cut();
        dump.offsets.len += repeated + row.len();
        dump.row_len = row.cells.len();
        if row.has_comment() || !row.prefix.is_empty() {
            self.report.label(line.number);
        }
        self.dumps.push(dump);
        self.previous = Previous::Row;
        self.lexer.end_paragraph();
        Ok(())
    }

    fn values(&mut self, line: Line<'a>, found: LexedLine<'a>, tokens: &[Token<'a>]) {
        let LexedLine { runs, has_label, has_trailer, has_rival } = found;
        if runs.is_empty() {
            if let (Some(Token::Dots), Some(item)) = (tokens.first(), self.unresolved.last_mut())
                && self.previous != Previous::Other
            {
                (item.piece.is_cut, self.previous) = (true, Previous::Dots);
            } else if has_label {
                self.text(line);
            }
            return;
        }
        if has_label || has_trailer {
            self.report.label(line.number);
        }
        if has_label && matches!(&runs[..], [run] if is_row_len(run.values.len())) {
            self.labelled_row = Some((line.number, words(tokens)));
        }
        if has_rival {
            self.report.warn(
                line.number,
                "more of the line could be bytes, and is left out; put it on a line of its own",
            );
        }
        let label: Vec<_> = tokens
            .iter()
            .map_while(|token| match token {
                Token::Text(word) => Some(*word),
                Token::Value(..) if !has_label => None,
                _ => Some(""),
            })
            .take(32)
            .collect();
        let arrow =
            line.text.split(' ').next().filter(|word| !word.contains(char::is_alphanumeric));
        let label = [arrow.unwrap_or(""), &label.join(" ")].join(" ");
        self.direction = direction(&label).or(self.direction);
        let mut is_after_cut = self.previous == Previous::Dots;
        let mut continues = self.previous == Previous::Values && !has_label;
        for (mut run, position) in runs.into_iter().zip(0..) {
            let is_tail = is_after_cut && (run.follows_dots || position == 0 && !has_label);
            if run.follows_dots && !is_tail {
                self.report.warn(
                    line.number,
                    "the bytes before the dots are missing, so those after them may be misread",
                );
            }
            run.drop_half_bytes();
            let is_doubtful = (has_label || has_trailer) && !run.is_convincing();
            let piece = PastedBytes {
                line: line.number,
                indent: line.indent,
                direction: self.direction,
                continues: continues && !run.follows_dots,
                is_cut: run.precedes_dots,
                is_tail,
                ..PastedBytes::default()
            };
            let wrappings = Some((run.wrapping, run.last_wrapping));
            let item =
                UnresolvedPiece { piece, values: run.values, wrappings, is_doubtful, has_label };
            self.push(item);
            is_after_cut = run.precedes_dots;
            continues = !has_label && !has_trailer;
        }
        self.previous =
            if has_trailer || is_after_cut { Previous::Other } else { Previous::Values };
    }

    fn push(&mut self, mut item: UnresolvedPiece<'a>) {
        if let Some(heading) = self.unresolved.pop_if(|last| last.is_heading_of(&item)) {
            self.report.text(heading.piece.line);
            item.piece.continues = false;
        }
        self.unresolved.push(item);
    }

    fn text(&mut self, line: Line<'a>) {
        self.report.text(line.number);
        self.direction = direction(line.text).or(self.direction);
        self.previous = Previous::Other;
        self.first_text.get_or_insert_with(|| {
            let word = line.text.split_whitespace().find(|word| !is_hex(word));
            PasteProblem::NotHex(word.unwrap_or(line.text).into()).at(line.number)
        });
    }

    fn finish(mut self) -> Result<Vec<PastedBytes>, PasteError> {
        if let Some(line) = self.lexer.open_comment {
            return Err(PasteProblem::Unclosed.at(line));
        }
        self.report.has_comments = self.lexer.has_comments;
        if self.unresolved.iter().any(|item| item.piece.is_dump) {
            let mut is_text = false;
            self.unresolved.retain(|item| {
                is_text = if item.piece.continues { is_text } else { item.is_doubtful };
                is_text.then(|| self.report.text(item.piece.line)).is_none()
            });
        } else if let Some(error) =
            self.prose_error.or(self.first_text.filter(|_| self.unresolved.is_empty()))
        {
            return Err(error);
        }
        let mut pieces = Vec::new();
        for group in self.unresolved.chunk_by_mut(|_, next| next.piece.continues) {
            escapes::choose_radix(group, self.hint, self.report);
            let radix = choose_radix(group, self.hint, self.report)?;
            let start = pieces.len();
            for item in &*group {
                pieces.push(PastedBytes { bytes: item.bytes(radix)?, ..item.piece.clone() });
                self.report.notations.extend(item.notations(radix));
            }
            let pieces = &mut pieces[start..];
            review(group, pieces, radix, self.hint, self.report);
            if let (Some(UnresolvedPiece { wrappings: Some((_, wrapping)), .. }), Some(piece)) =
                (group.last(), pieces.last_mut())
                && !piece.is_cut
                && self.lexer.is_unclosed(*wrapping)
            {
                piece.is_cut = true;
                self.report.warn(
                    piece.line,
                    "the list is not closed, so it is cut off, perhaps inside its last number",
                );
            }
        }
        rows::join(&mut pieces, self.report);
        Ok(pieces)
    }
}

fn words(tokens: &[Token<'_>]) -> usize {
    tokens.iter().filter(|token| matches!(token, Token::Text(_))).count()
}

/// Whether the line has a word that no typing error would make of hex.
fn is_prose(text: &str) -> bool {
    text.split(|it: char| !it.is_alphabetic())
        .any(|word| word.len() > 2 && word.bytes().filter(|it| !it.is_ascii_hexdigit()).count() > 1)
}
