//! Counts of events. Each worker keeps its own in plain integers, and a scrape adds them up.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::histograms::Histograms;
use crate::event::{Dropped, Event, Outcome, Party, PerSide, Side};
use crate::message::grpc;
use crate::policy::Policy;

/// One worker's counts, in the form that is cheapest to add to.
pub(super) struct Counter {
    /// What is counted too rarely for its cost to matter.
    rare: Counts,
    histograms: Histograms,
    outcomes: [u64; OUTCOMES.len()],
    statuses: Box<[u64; 1000]>,
    grpc_statuses: [u64; grpc::STATUS_NAMES.len() + 1],
    /// By sender: plain, in, out.
    header_bytes: PerSide<[u64; 3]>,
    /// For each route of the listener, by rule.
    rule_hits: Vec<(Arc<Policy>, Vec<u64>)>,
}

const OUTCOMES: [&str; 4] = ["complete", "answered", "reset", "unfinished"];
const STAGES: [&str; 3] = ["plain", "in", "out"];

impl Counter {
    pub(super) fn new(policies: impl Iterator<Item = Arc<Policy>>) -> Self {
        Self {
            rare: Counts::default(),
            histograms: Histograms::default(),
            outcomes: [0; _],
            statuses: Box::new([0; _]),
            grpc_statuses: [0; _],
            header_bytes: PerSide::default(),
            rule_hits: policies.map(|policy| (policy.clone(), vec![0; policy.len()])).collect(),
        }
    }

    pub(super) fn reload(&mut self, policies: impl Iterator<Item = Arc<Policy>>) {
        *self = Self { rare: self.counts(), ..Self::new(policies) };
    }

    #[inline]
    pub(super) fn count(&mut self, event: &Event<'_>) {
        match event {
            Event::Headers(headers) => {
                if let Some((policy, report)) = headers.rules {
                    self.count_hits(policy, &report.hits);
                }
                let side = match headers.place.map(|place| place.from) {
                    Some(Party::Client) => Side::Client,
                    Some(Party::Upstream) => Side::Upstream,
                    _ => return,
                };
                self.histograms.add_list_size(side, headers.block.list.size());
                let sizes = [
                    // Counted for HTTP/1.1, these would pass for bytes that compression saved.
                    if headers.http1().is_none() { headers.block.list.plain_len() } else { 0 },
                    headers.block.bytes.len(),
                    headers.bytes_out.unwrap_or(0),
                ];
                self.header_bytes[side]
                    .iter_mut()
                    .zip(sizes)
                    .for_each(|(total, size)| *total += size as u64);
            }
            Event::Exchange(exchange) => {
                self.histograms.add_duration(exchange.duration);
                self.outcomes[match exchange.outcome {
                    Outcome::Complete => 0,
                    Outcome::Answered => 1,
                    Outcome::Reset(..) => 2,
                    Outcome::Unfinished => 3,
                }] += 1;
                if let Some(count) =
                    exchange.status.and_then(|status| self.statuses.get_mut(usize::from(status)))
                {
                    *count += 1;
                }
                if let Some(code) = exchange.grpc_status {
                    self.grpc_statuses[(code as usize).min(grpc::STATUS_NAMES.len())] += 1;
                }
            }
            Event::Open(_) => self.rare.add(Family::Connections, [], 1),
            Event::Violation(violation) => {
                self.rare.add(Family::Violations, [violation.code, violation.from.as_str()], 1)
            }
            Event::Dropped(Dropped::Frame(..)) => self.rare.add(Family::DroppedFrames, [], 1),
            Event::Responded(reply) if !reply.shadow => {
                self.rare.add(Family::RuleResponses, [reply.rule], 1)
            }
            Event::Close(_)
            | Event::Ongoing(_)
            | Event::Frame(_)
            | Event::Denied(_)
            | Event::Responded(_)
            | Event::Dropped(_) => {}
        }
    }

    #[inline]
    fn count_hits(&mut self, policy: &Policy, hits: &[usize]) {
        let mut current = self.rule_hits.iter_mut().find(|(own, _)| std::ptr::eq(policy, &**own));
        for &rule in hits {
            match &mut current {
                Some((_, counts)) => counts[rule] += 1,
                None => self.rare.add(Family::RuleHits, [policy.rule_name(rule)], 1),
            }
        }
    }

    pub(super) fn counts(&self) -> Counts {
        let mut counts = self.rare.clone();
        counts.histograms.entry(None).or_default().merge(&self.histograms);
        // An alert on a rate needs the series to exist before its first increase.
        counts.add(Family::Connections, [], 0);
        counts.add(Family::DroppedFrames, [], 0);
        for (outcome, count) in OUTCOMES.into_iter().zip(self.outcomes) {
            counts.add(Family::Streams, [outcome], count);
        }
        for (status, &count) in (0..).zip(self.statuses.iter()).filter(|(_, count)| **count > 0) {
            let registered = http::StatusCode::from_u16(status)
                .ok()
                .filter(|status| status.canonical_reason().is_some());
            counts.add(
                Family::Responses,
                [registered.as_ref().map_or("other", |status| status.as_str())],
                count,
            );
        }
        for (code, count) in
            self.grpc_statuses.into_iter().enumerate().filter(|(_, count)| *count > 0)
        {
            let label =
                if code < grpc::STATUS_NAMES.len() { code.to_string() } else { "other".into() };
            counts.add(Family::GrpcResponses, [&*label], count);
            counts.add(
                Family::GrpcCalls,
                [grpc::STATUS_NAMES.get(code).copied().unwrap_or("other")],
                count,
            );
        }
        for side in Side::BOTH {
            for (stage, count) in STAGES.into_iter().zip(self.header_bytes[side]) {
                counts.add(Family::HeaderBytes, [side.as_str(), stage], count);
            }
        }
        for (policy, hits) in &self.rule_hits {
            for (rule, &count) in hits.iter().enumerate() {
                counts.add(Family::RuleHits, [policy.rule_name(rule)], count);
            }
        }
        counts
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Family {
    Connections,
    OpenConnections,
    Streams,
    OpenStreams,
    Responses,
    GrpcResponses,
    GrpcCalls,
    RuleHits,
    RuleResponses,
    Violations,
    HeaderBytes,
    DroppedFrames,
    DroppedEvents,
    Reloads,
    UpstreamUp,
    Memory,
    MemoryLimit,
}

impl Family {
    /// Name, label names and help.
    fn describe(self) -> (&'static str, &'static [&'static str], &'static str) {
        match self {
            Self::Connections => {
                ("connections", &[], "Client connections that got as far as their first bytes")
            }
            Self::OpenConnections => ("open_connections", &[], "Client connections that are open"),
            Self::Streams => ("streams", &["outcome"], "Streams that have ended"),
            Self::OpenStreams => ("open_streams", &[], "Streams that are open"),
            Self::Responses => (
                "responses",
                &["status"],
                "Ended streams by the final status that the client was sent",
            ),
            Self::GrpcResponses => {
                ("grpc_responses", &["grpc_status"], "Ended streams by their grpc-status")
            }
            Self::GrpcCalls => {
                ("grpc_calls", &["grpc_code"], "Ended streams by the name of their grpc-status")
            }
            Self::RuleHits => ("rule_hits", &["rule"], "Times that a rule's condition held"),
            Self::RuleResponses => {
                ("rule_responses", &["rule"], "Answers that a rule's `respond` gave")
            }
            Self::Violations => (
                "violations",
                &["code", "from"],
                "Protocol faults, exceeded limits and upstream failures",
            ),
            Self::HeaderBytes => (
                "header_bytes",
                &["from", "stage"],
                "Header bytes uncompressed, as received and as sent on",
            ),
            Self::DroppedFrames => {
                ("dropped_frames", &[], "Extension frames that were not forwarded")
            }
            Self::DroppedEvents => ("dropped_events", &[], "Events that the log could not take"),
            Self::Reloads => ("reloads", &["result"], "Reloads of the config"),
            Self::UpstreamUp => ("upstream_up", &[], "1 if the upstream can be reached"),
            Self::Memory => {
                ("memory_bytes", &[], "Bytes of memory that h2tap counts for all connections")
            }
            Self::MemoryLimit => ("memory_limit_bytes", &[], "The value of limits.memory"),
        }
    }
}

/// Values by family and label values. Every label comes from a fixed set, or from the config.
#[derive(Clone, Debug, Default)]
pub(super) struct Counts {
    values: BTreeMap<Family, BTreeMap<Vec<String>, u64>>,
    /// By listener.
    histograms: BTreeMap<Option<String>, Histograms>,
}

impl Counts {
    pub(super) fn add<const LABELS: usize>(
        &mut self,
        family: Family,
        labels: [&str; LABELS],
        count: u64,
    ) {
        *self
            .values
            .entry(family)
            .or_default()
            .entry(labels.map(String::from).into())
            .or_default() += count;
    }

    /// Adds the label `listener` to every series, if the listener has a name.
    pub(super) fn of_listener(mut self, name: Option<&str>) -> Self {
        if let Some(histograms) = self.histograms.remove(&None) {
            self.histograms.insert(name.map(String::from), histograms);
        }
        for samples in self.values.values_mut() {
            let labelled = std::mem::take(samples).into_iter().map(|(mut labels, count)| {
                labels.extend(name.map(String::from));
                (labels, count)
            });
            *samples = labelled.collect();
        }
        self
    }

    pub(super) fn merge(&mut self, other: Self) {
        for (listener, more) in other.histograms {
            self.histograms.entry(listener).or_default().merge(&more);
        }
        for (family, samples) in other.values {
            for (labels, count) in samples {
                *self.values.entry(family).or_default().entry(labels).or_default() += count;
            }
        }
    }

    /// The OpenMetrics text format.
    pub(super) fn into_text(self) -> String {
        let mut registry = Registry::with_prefix("h2tap");
        registry.register_collector(Box::new(self));
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry)
            .expect("writing to memory does not fail");
        text
    }
}

impl Collector for Counts {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for (family, samples) in &self.values {
            let (name, label_names, help) = family.describe();
            let is_gauge = matches!(
                family,
                Family::OpenConnections
                    | Family::OpenStreams
                    | Family::UpstreamUp
                    | Family::Memory
                    | Family::MemoryLimit
            );
            let mut metric = encoder.encode_descriptor(
                name,
                help,
                None,
                if is_gauge { MetricType::Gauge } else { MetricType::Counter },
            )?;
            for (values, &count) in samples {
                let labels: Vec<_> = label_names
                    .iter()
                    .copied()
                    .chain(["listener"])
                    .zip(values.iter().map(String::as_str))
                    .collect();
                let sample = metric.encode_family(&labels)?;
                match is_gauge {
                    true => ConstGauge::new(count.cast_signed()).encode(sample)?,
                    false => ConstCounter::new(count).encode(sample)?,
                }
            }
        }
        Histograms::encode(&self.histograms, &mut encoder)
    }
}
