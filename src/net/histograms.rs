//! The distributions among the metrics: how long exchanges take, and how large header lists are.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;

use crate::event::{PerSide, Side};

const MICROSECONDS: [u64; 16] = [
    500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
    2_500_000, 5_000_000, 10_000_000, 30_000_000, 60_000_000,
];
const BYTES: [u64; 10] = [256, 512, 1024, 2048, 4096, 8192, 16384, 32768, 65536, 131_072];

#[derive(Clone, Debug, Default)]
pub(super) struct Histograms {
    durations: Histogram,
    /// By sender.
    list_sizes: PerSide<Histogram>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Histogram {
    /// One for each upper bound, and then one for larger values.
    counts: [u64; MICROSECONDS.len() + 1],
    sum: u64,
}

impl Histograms {
    #[inline]
    pub(super) fn add_duration(&mut self, duration: Duration) {
        self.durations.add(duration.as_micros() as u64, &MICROSECONDS);
    }

    #[inline]
    pub(super) fn add_list_size(&mut self, from: Side, size: usize) {
        self.list_sizes[from].add(size as u64, &BYTES);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.durations.merge(&other.durations);
        Side::BOTH
            .into_iter()
            .for_each(|side| self.list_sizes[side].merge(&other.list_sizes[side]));
    }

    pub(super) fn encode(
        by_listener: &BTreeMap<Option<String>, Self>,
        encoder: &mut DescriptorEncoder<'_>,
    ) -> fmt::Result {
        let help = "Time from a request's header block to the end of its stream";
        let mut metric = encoder.encode_descriptor(
            "exchange_duration_seconds",
            help,
            None,
            MetricType::Histogram,
        )?;
        for (listener, Self { durations, .. }) in by_listener {
            match listener {
                Some(name) => {
                    let labels = vec![("listener", name.as_str())];
                    durations.encode(&MICROSECONDS, 1e6, &mut metric.encode_family(&labels)?)?;
                }
                None => durations.encode(&MICROSECONDS, 1e6, &mut metric)?,
            }
        }

        let help = "Sizes of header lists, as SETTINGS_MAX_HEADER_LIST_SIZE counts them";
        let mut metric = encoder.encode_descriptor(
            "header_list_size_bytes",
            help,
            None,
            MetricType::Histogram,
        )?;
        for (listener, Self { list_sizes, .. }) in by_listener {
            for side in Side::BOTH {
                let mut labels = vec![("from", side.as_str())];
                labels.extend(listener.as_deref().map(|name| ("listener", name)));
                list_sizes[side].encode(&BYTES, 1.0, &mut metric.encode_family(&labels)?)?;
            }
        }
        Ok(())
    }
}

impl Histogram {
    #[inline]
    fn add(&mut self, value: u64, bounds: &[u64]) {
        self.counts[bounds.partition_point(|&bound| bound < value)] += 1;
        self.sum = self.sum.saturating_add(value);
    }

    fn merge(&mut self, other: &Self) {
        self.counts.iter_mut().zip(other.counts).for_each(|(count, more)| *count += more);
        self.sum = self.sum.saturating_add(other.sum);
    }

    /// `per_unit` is how many of the values' units make one of the metric's.
    fn encode(&self, bounds: &[u64], per_unit: f64, metric: &mut MetricEncoder<'_>) -> fmt::Result {
        let bounds = bounds.iter().map(|&bound| bound as f64 / per_unit).chain([f64::INFINITY]);
        let buckets: Vec<_> = bounds.zip(self.counts).collect();
        metric.encode_histogram::<NoLabelSet>(
            self.sum as f64 / per_unit,
            self.counts.iter().sum(),
            &buckets,
            None,
        )
    }
}
