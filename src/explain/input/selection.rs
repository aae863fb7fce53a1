//! The flags of `decode` and `view` that choose exchanges.

use std::io;
use std::time::Duration;

use crate::config::filter::{self, FilterSettings};
use crate::config::values;
use crate::event::text::count;
use crate::event::{Detail, Event, Stamp};
use crate::explain::{EventSource, Item};
use crate::filter::{Filter, Moment, Selector, TimeRange, Traffic};
use crate::policy::Condition;

const HEADING: &str = "Choosing exchanges";

#[derive(Clone, Debug, clap::Args)]
pub(super) struct FilterArgs {
    /// Only paths that start with one of these
    #[arg(long, help_heading = HEADING, alias = "log-path", value_name = "PREFIX", value_delimiter = ',', value_parser = filter::path_prefix)]
    path: Vec<Condition>,
    /// Only these statuses, such as 404,5xx. With --failed or --slower-than, any one is enough
    #[arg(long, help_heading = HEADING, alias = "log-status", value_name = "STATUS", value_delimiter = ',', value_parser = filter::status)]
    status: Vec<Condition>,
    /// Only those with a 5xx status or a gRPC error, or that were reset or left unfinished
    #[arg(long, help_heading = HEADING, alias = "log-failed")]
    failed: bool,
    /// Only those that took at least this long
    #[arg(long, help_heading = HEADING, alias = "log-slower-than", value_name = "TIME", value_parser = values::duration)]
    slower_than: Option<Duration>,
    /// A condition as in the proxy's `log.when`, such as 'method = "POST", header.x-tenant = "a"'
    #[arg(long, help_heading = HEADING, alias = "log-when", value_name = "CONDITION", value_parser = filter::condition)]
    when: Option<Condition>,
    /// Only this share, from 0 to 1
    #[arg(long, help_heading = HEADING, alias = "log-sample", value_name = "SHARE", value_parser = filter::share)]
    sample: Option<f64>,
    /// Only these streams
    #[arg(long, help_heading = HEADING, value_name = "N", value_delimiter = ',')]
    stream: Vec<u32>,
    /// Only those that start at or after this time: 2026-01-31T10:00:00Z, 10:00:00.250 (UTC), or 1.5s after the first connection
    #[arg(long, help_heading = HEADING, value_name = "TIME")]
    since: Option<Moment>,
    /// Only those that start at or before this time
    #[arg(long, help_heading = HEADING, value_name = "TIME")]
    until: Option<Moment>,
}

type TryVisit<'a> = &'a mut dyn FnMut(Item<'_>) -> io::Result<()>;

/// Passes on the items that a filter chooses.
pub(super) struct Selected {
    /// It carries [`EventSource::is_partial`].
    selector: Selector<bool>,
    needs_times: bool,
    has_times: bool,
    has_bare_blocks: bool,
}

impl FilterArgs {
    /// `None` if no flag is given.
    pub(super) fn filter(&self) -> Result<Option<Filter>, regex::Error> {
        let Self { path, status, failed, slower_than, when, sample, stream, since, until } =
            self.clone();
        let settings =
            FilterSettings { when, paths: path, statuses: status, failed, slower_than, sample };
        let filter = settings.build(&mut Vec::new(), &mut Vec::new())?;
        let filter = Filter { streams: stream, range: TimeRange { since, until }, ..filter };
        Ok(Some(filter).filter(|filter| !filter.keeps_all()))
    }
}

impl Selected {
    pub(super) fn new(filter: &Filter) -> Self {
        Self {
            selector: Selector::new(filter, Detail::Hpack, Traffic::Captured),
            needs_times: !filter.range.is_unbounded(),
            has_times: false,
            has_bare_blocks: false,
        }
    }

    pub(super) fn offer(&mut self, item: Item<'_>, visit: TryVisit<'_>) -> io::Result<()> {
        let Item::Event(event, stamp, EventSource::Connection { is_partial }) = item else {
            self.has_bare_blocks |= matches!(item, Item::Event(Event::Headers(_), ..));
            return visit(item);
        };
        self.has_times |= stamp.system_time().is_some();
        let mut result = Ok(());
        self.selector.offer(
            event,
            stamp,
            is_partial,
            &mut |event: &Event<'_>, stamp: &Stamp, is_partial| {
                if result.is_ok() {
                    result =
                        visit(Item::Event(event, stamp, EventSource::Connection { is_partial }));
                }
            },
        );
        result
    }

    pub(super) fn finish(self, visit: TryVisit<'_>) -> io::Result<()> {
        let Selector { chosen, ended, .. } = self.selector;
        if self.has_bare_blocks {
            visit(Item::Warning(
                "bare blocks belong to no exchange, so the filter does not apply to them",
            ))?;
        }
        if self.needs_times && !self.has_times && ended > 0 {
            visit(Item::Warning("the input has no times, so --since and --until choose nothing"))?;
        }
        match ended {
            0 => Ok(()),
            _ => visit(Item::Reading(&format!(
                "the filter chose {chosen} of {}",
                count(ended, "exchange")
            ))),
        }
    }
}
