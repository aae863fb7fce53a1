//! The result of a probe, and how it is printed.

use std::io::{self, Write};

use anstyle::AnsiColor;

use crate::event::text::{BAD, DIM, NOTABLE, Prose, paint};
use crate::event::{Format, Object, Side};
use crate::frame::ErrorCode;
use crate::lab::play::{ResponseStatus, Run, StepResult};
use crate::lab::scenario::{Reaction, ReactionPattern, Scenario};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ProbeResult {
    Pass,
    Fail,
    /// The peer declined in a way that it is allowed to, so the probe shows nothing.
    Skip,
}

impl ProbeResult {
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
pub(crate) struct ProbeReport {
    pub(crate) id: String,
    about: Option<String>,
    section: Option<String>,
    pub(crate) result: ProbeResult,
    expected: String,
    pub(crate) got: String,
    /// The check that decided the result.
    pub(super) check: Option<StepResult>,
    /// For a generated sequence that failed: its seed, and the shrunk scenario.
    pub(in crate::lab) reproduction: Option<(u64, Scenario)>,
}

impl ProbeReport {
    /// `usual` is the server's answer to a plain request.
    pub(crate) fn new(scenario: &Scenario, run: &Run, usual: Option<ResponseStatus>) -> Self {
        let mut judged = run.checks.iter().map(|check| (judge(check, scenario, usual), check));
        let decisive = judged.clone().find(|(result, _)| *result != ProbeResult::Pass);
        match (decisive, run.skip_reason) {
            (None, Some(reason)) => Self::skipped(scenario, reason.need(), reason.to_string()),
            _ => match decisive.or(judged.next_back()) {
                Some((result, check)) => Self::of_check(scenario, result, check),
                None => Self::skipped(scenario, "", String::new()),
            },
        }
    }

    pub(super) fn of_check(scenario: &Scenario, result: ProbeResult, check: &StepResult) -> Self {
        let report = Self::skipped(scenario, &check.expected.to_string(), check.describe_outcome());
        Self { result, check: Some(check.clone()), ..report }
    }

    pub(super) fn skipped(scenario: &Scenario, expected: &str, got: String) -> Self {
        Self {
            id: scenario.id.clone().unwrap_or_else(|| "scenario".into()),
            about: scenario.about.clone(),
            section: scenario.section.clone(),
            result: ProbeResult::Skip,
            expected: expected.into(),
            got,
            check: None,
            reproduction: None,
        }
    }

    pub(super) fn with_note(mut self, note: &str) -> Self {
        self.got = format!("{} ({note})", self.got);
        self
    }

    /// Text is always coloured, so `out` should strip what its reader cannot show.
    pub(crate) fn write(&self, format: Format, out: &mut impl Write) -> io::Result<()> {
        let Self { id, about, section, .. } = self;
        if format == Format::Json {
            let mut line = Vec::new();
            Object::write(&mut line, |json| {
                json.word("event", "probe")
                    .text("id", id)
                    .word("result", self.result.as_str())
                    .optional("section", section.as_deref(), Object::text)
                    .optional("about", about.as_deref(), Object::text)
                    .text("expected", &self.expected)
                    .text("got", &self.got);
                if let Some((seed, scenario)) = &self.reproduction {
                    json.number("seed", *seed).text("scenario", &scenario.to_string());
                }
            });
            line.push(b'\n');
            return out.write_all(&line);
        }
        let style = match self.result {
            ProbeResult::Pass => AnsiColor::Green.on_default(),
            ProbeResult::Fail => BAD,
            ProbeResult::Skip => NOTABLE,
        };
        let [id, section] =
            [id.as_str(), section.as_deref().unwrap_or_default()].map(|it| Prose(it).to_string());
        let (result, section) =
            (paint(true, style, self.result.as_str()), format!("{section:<16}"));
        let (expected, got) = (&self.expected, Prose(&self.got));
        writeln!(
            out,
            "{result}  {id:<28} {} expected {expected}, got {got}",
            paint(true, DIM, section)
        )?;
        if let Some(about) = about.as_ref().filter(|_| self.result != ProbeResult::Pass) {
            writeln!(out, "      {}", Prose(about))?;
        }
        if let Some((seed, scenario)) = &self.reproduction {
            writeln!(out, "\n      # To repeat it: --only {id} --seed {seed} --sequences 1")?;
            for line in scenario.to_string().lines() {
                writeln!(out, "{}", format!("      {line}").trim_end())?;
            }
        }
        Ok(())
    }
}

pub(super) fn judge(
    check: &StepResult,
    scenario: &Scenario,
    usual: Option<ResponseStatus>,
) -> ProbeResult {
    // Any status is legal, but an unusual error does not show that the block was understood.
    let is_unusual_error =
        check.answer().zip(usual).is_some_and(|(got, usual)| got.is_error() && got != usual)
            && check.expected.any(|pattern| pattern == ReactionPattern::Response);
    // A client that has its answer leaves anyway, so only an error code shows that it objected.
    let is_client = scenario.role == Side::Upstream;
    let left_silently = is_client
        && check.got == Reaction::Close
        && !check.expected.any(|pattern| pattern == ReactionPattern::Close);
    let left_gracefully = is_client
        && check.got == Reaction::GoAway(ErrorCode::NO_ERROR)
        && check.expected.any(ReactionPattern::is_error);
    match check.is_met() {
        _ if left_silently => ProbeResult::Skip,
        true if is_unusual_error => ProbeResult::Skip,
        true => ProbeResult::Pass,
        false if scenario.skip_if.allows(check.got) => ProbeResult::Skip,
        false if is_always_allowed(check.got) && !left_gracefully => ProbeResult::Skip,
        false => ProbeResult::Fail,
    }
}

/// The refusals that RFC 9113 allows whatever was sent (§6.8, §7, §8.7, §10.5).
fn is_always_allowed(outcome: Reaction) -> bool {
    const POLICY: [ErrorCode; 3] = [
        ErrorCode::ENHANCE_YOUR_CALM,
        ErrorCode::INADEQUATE_SECURITY,
        ErrorCode::HTTP_1_1_REQUIRED,
    ];
    match outcome {
        Reaction::Reset(ErrorCode::REFUSED_STREAM) | Reaction::GoAway(ErrorCode::NO_ERROR) => true,
        Reaction::Reset(code) | Reaction::GoAway(code) => POLICY.contains(&code),
        _ => false,
    }
}
