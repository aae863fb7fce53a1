//! The built-in scenarios, and the verdict on a scenario's run.

mod catalogue;

use std::io::{self, Write};

use anstyle::AnsiColor;

pub(crate) use self::catalogue::{PROBES, Probe};
use super::play::{Answer, Check, Run};
use super::scenario::{Outcome, Pattern, Scenario};
use crate::event::text::{BAD, DIM, NOTABLE, Prose, paint};
use crate::event::{Format, Object, Side};
use crate::frame::ErrorCode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Pass,
    Fail,
    /// The peer did not take part, as it is allowed not to.
    Skip,
}

impl Verdict {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Skip => "skip",
        }
    }
}

/// What one scenario showed.
#[derive(Debug)]
pub(crate) struct Report<'a> {
    scenario: &'a Scenario,
    pub(crate) verdict: Verdict,
    expected: String,
    pub(crate) got: String,
}

impl<'a> Report<'a> {
    /// `usual` is what the server answers a plain request with.
    pub(crate) fn new(scenario: &'a Scenario, run: &Run, usual: Option<Answer>) -> Self {
        let mut judged = run.checks.iter().map(|check| (judge(check, scenario, usual), check));
        let decisive = judged.clone().find(|(verdict, _)| *verdict != Verdict::Pass);
        let (verdict, expected, got) = match (decisive, run.unfit) {
            (None, Some(unfit)) => (Verdict::Skip, unfit.need().into(), unfit.to_string()),
            _ => match decisive.or(judged.next_back()) {
                Some((verdict, check)) => {
                    (verdict, check.expected.to_string(), check.got_in_full())
                }
                None => (Verdict::Skip, String::new(), String::new()),
            },
        };
        Self { scenario, verdict, expected, got }
    }

    /// Text is always coloured, so `out` should strip what its reader cannot show.
    pub(crate) fn write(&self, format: Format, out: &mut impl Write) -> io::Result<()> {
        let Scenario { id, about, section, .. } = self.scenario;
        let id = id.as_deref().unwrap_or("scenario");
        if format == Format::Json {
            let mut line = Vec::new();
            Object::write(&mut line, |json| {
                json.word("event", "probe")
                    .text("id", id)
                    .word("result", self.verdict.as_str())
                    .optional("section", section.as_deref(), Object::text)
                    .optional("about", about.as_deref(), Object::text)
                    .text("expected", &self.expected)
                    .text("got", &self.got);
            });
            line.push(b'\n');
            return out.write_all(&line);
        }
        let style = match self.verdict {
            Verdict::Pass => AnsiColor::Green.on_default(),
            Verdict::Fail => BAD,
            Verdict::Skip => NOTABLE,
        };
        let [id, section] =
            [id, section.as_deref().unwrap_or_default()].map(|it| Prose(it).to_string());
        let (verdict, section) =
            (paint(true, style, self.verdict.as_str()), format!("{section:<16}"));
        let (expected, got) = (&self.expected, Prose(&self.got));
        writeln!(
            out,
            "{verdict}  {id:<28} {} expected {expected}, got {got}",
            paint(true, DIM, section)
        )?;
        match about {
            Some(about) if self.verdict != Verdict::Pass => writeln!(out, "      {}", Prose(about)),
            _ => Ok(()),
        }
    }
}

fn judge(check: &Check, scenario: &Scenario, usual: Option<Answer>) -> Verdict {
    // A server may answer anything with any status, but then it has not shown that it understood.
    let is_turned_down =
        check.answer().zip(usual).is_some_and(|(got, usual)| got.is_error() && got != usual)
            && check.expected.any(|pattern| pattern == Pattern::Response);
    // A client that has its answer leaves anyway, so only an error code shows that it objected.
    let is_of_client = scenario.role == Side::Upstream;
    let is_mute = is_of_client
        && check.got == Outcome::Close
        && !check.expected.any(|pattern| pattern == Pattern::Close);
    let is_content = is_of_client
        && check.got == Outcome::GoAway(ErrorCode::NO_ERROR)
        && check.expected.any(Pattern::is_error);
    match check.is_met() {
        _ if is_mute => Verdict::Skip,
        true if is_turned_down => Verdict::Skip,
        true => Verdict::Pass,
        false if scenario.skip_if.admits(check.got) => Verdict::Skip,
        false if is_always_allowed(check.got) && !is_content => Verdict::Skip,
        false => Verdict::Fail,
    }
}

/// The refusals that RFC 9113 allows whatever was sent (§6.8, §7, §8.7, §10.5).
fn is_always_allowed(outcome: Outcome) -> bool {
    const POLICY: [ErrorCode; 3] = [
        ErrorCode::ENHANCE_YOUR_CALM,
        ErrorCode::INADEQUATE_SECURITY,
        ErrorCode::HTTP_1_1_REQUIRED,
    ];
    match outcome {
        Outcome::Reset(ErrorCode::REFUSED_STREAM) | Outcome::GoAway(ErrorCode::NO_ERROR) => true,
        Outcome::Reset(code) | Outcome::GoAway(code) => POLICY.contains(&code),
        _ => false,
    }
}
