//! SETTINGS on their way through, and the moment at which each takes effect (RFC 9113 §6.5.3).

use std::collections::{BTreeMap, VecDeque};

use super::data::overflows;
use super::failure::{Failure, StateError};
use super::rates::Rate;
use super::{Context, Limit, Relay, Role};
use crate::event::{Dropped, Event, Side};
use crate::frame::{DEFAULT_MAX_FRAME_SIZE, DEFAULT_WINDOW, Frame, Setting, SettingId, Settings};
use crate::hpack::DEFAULT_TABLE_SIZE;
use crate::message::grpc;

/// The settings that one side has been sent.
#[derive(Debug, Default)]
pub(super) struct Negotiation {
    acked: Values,
    /// Oldest first.
    pending: VecDeque<UnackedSettings>,
    loosest: Values,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Values {
    pub(super) table_size: u32,
    pub(super) max_streams: u32,
    pub(super) initial_window: u32,
    pub(super) max_frame_size: u32,
    pub(super) push: bool,
    pub(super) connect_protocol: bool,
    /// Only in passthrough: elsewhere the setting is dropped.
    pub(super) grpc_binary: bool,
}

/// One SETTINGS frame that awaits its ACK.
#[derive(Clone, Copy, Debug)]
struct UnackedSettings {
    /// All values, once the frame as it was forwarded has been applied.
    told: Values,
    lowest_told_table_size: Option<u32>,
    /// The lowest and the last table size that its sender wrote, which bind our encoder toward it.
    asked_table_sizes: Option<[u32; 2]>,
    asked_frame_size: Option<u32>,
    /// The proxy wrote the frame, so the ACK goes no further.
    is_ours: bool,
}

impl Negotiation {
    /// The most permissive values that the side may be using. It can apply SETTINGS before its ACK.
    #[inline]
    pub(super) fn loosest(&self) -> &Values {
        &self.loosest
    }

    #[inline]
    pub(super) fn latest(&self) -> &Values {
        self.pending.back().map_or(&self.acked, |pending| &pending.told)
    }

    pub(super) fn unacked(&self) -> usize {
        self.pending.len()
    }

    /// The smallest table that the sender of an unacknowledged SETTINGS frame has asked for.
    pub(super) fn lowest_unacked_table_size(&self) -> Option<u32> {
        self.pending.iter().filter_map(|pending| Some(pending.asked_table_sizes?[0])).min()
    }

    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        self.pending.capacity() * size_of::<UnackedSettings>()
    }

    fn push(&mut self, pending: UnackedSettings) {
        self.loosest = self.loosest.loosen(&pending.told);
        self.pending.push_back(pending);
    }

    fn ack(&mut self) -> Option<UnackedSettings> {
        let acked = self.pending.pop_front()?;
        self.acked = acked.told;
        self.loosest =
            self.pending.iter().fold(self.acked, |values, pending| values.loosen(&pending.told));
        self.pending.shrink_to_fit();
        Some(acked)
    }
}

impl Values {
    fn apply(&mut self, Setting { id, value }: Setting) {
        match id {
            SettingId::HEADER_TABLE_SIZE => self.table_size = value,
            SettingId::ENABLE_PUSH => self.push = value == 1,
            SettingId::MAX_CONCURRENT_STREAMS => self.max_streams = value,
            SettingId::INITIAL_WINDOW_SIZE => self.initial_window = value,
            SettingId::MAX_FRAME_SIZE => self.max_frame_size = value,
            SettingId::ENABLE_CONNECT_PROTOCOL => self.connect_protocol = value == 1,
            grpc::BINARY_METADATA => self.grpc_binary = value == 1,
            _ => {}
        }
    }

    fn loosen(self, other: &Self) -> Self {
        Self {
            table_size: self.table_size.max(other.table_size),
            max_streams: self.max_streams.max(other.max_streams),
            initial_window: self.initial_window.max(other.initial_window),
            max_frame_size: self.max_frame_size.max(other.max_frame_size),
            push: self.push || other.push,
            connect_protocol: self.connect_protocol || other.connect_protocol,
            grpc_binary: self.grpc_binary || other.grpc_binary,
        }
    }
}

impl Default for Values {
    fn default() -> Self {
        Self {
            table_size: DEFAULT_TABLE_SIZE as u32,
            max_streams: u32::MAX,
            initial_window: DEFAULT_WINDOW,
            max_frame_size: DEFAULT_MAX_FRAME_SIZE as u32,
            push: true,
            connect_protocol: false,
            grpc_binary: false,
        }
    }
}

impl Relay {
    pub(super) fn on_settings(
        &mut self,
        from: Side,
        settings: Settings<'_>,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let to = from.other();
        self.count(from, Rate::Settings, cx.now)?;
        cx.space.work += self.open_streams() as usize;
        if self.inbound[to].negotiation.unacked() >= self.options.limits.unacked_settings as usize {
            match self.role {
                Role::Watch(_) => drop(self.inbound[to].negotiation.ack()),
                _ => return Err(Limit::UnackedSettings.into()),
            }
        }
        if let Err(error) = self.check_settings(from, settings) {
            self.raise(from, error.on_connection(), cx)?;
        }
        let mut unknown = settings.iter().filter(|setting| setting.id.name().is_none());
        if let Some(first) = unknown.next().filter(|_| self.reencodes()) {
            cx.sink.emit(&Event::Dropped(Dropped::Settings(from, first, 1 + unknown.count())));
        }
        self.send_settings(to, Some(settings), cx);
        if self.outage.is_some() && self.reencodes() {
            self.take_ack(to, cx);
        }
        Ok(())
    }

    pub(super) fn on_settings_ack(
        &mut self,
        from: Side,
        cx: &mut Context<'_>,
    ) -> Result<(), Failure> {
        // Some clients acknowledge the server's first SETTINGS before they arrive. That works on a
        // direct connection, where those are sent at once.
        let is_early = !self.inbound[from.other()].has_settings
            && !std::mem::replace(&mut self.inbound[from].acked_early, true);
        match is_early || self.take_ack(from, cx) {
            true => Ok(()),
            false => Err(StateError::UnexpectedAck.on_connection()),
        }
    }

    /// Sends the client a first SETTINGS frame of our own, if the upstream's has not come.
    pub(super) fn send_first_settings(&mut self, cx: &mut Context<'_>) {
        if !self.inbound[Side::Upstream].has_settings && self.reencodes() {
            self.send_settings(Side::Client, None, cx);
        }
    }

    /// Lets the oldest SETTINGS that `from` was sent take effect. False if there are none.
    pub(super) fn take_ack(&mut self, from: Side, cx: &mut Context<'_>) -> bool {
        let Some(acked) = self.inbound[from].negotiation.ack() else { return false };
        acked
            .lowest_told_table_size
            .into_iter()
            .for_each(|lowest| self.limit_decoder(from, lowest));
        self.limit_decoder(from, self.inbound[from].negotiation.loosest().table_size);

        let asker = &mut self.outbound[from.other()];
        for size in acked.asked_table_sizes.into_iter().flatten() {
            asker.encoder.set_table_size_limit(size as usize);
        }
        asker.max_frame_size =
            acked.asked_frame_size.map_or(asker.max_frame_size, |size| size as usize);
        if !acked.is_ours {
            self.forward(from, &Frame::SettingsAck, cx);
        }
        true
    }

    fn check_settings(&self, from: Side, settings: Settings<'_>) -> Result<(), StateError> {
        let to = from.other();
        let before = *self.inbound[to].negotiation.latest();
        let mut values = before;
        for setting in settings.iter() {
            match (setting.id, setting.value) {
                (SettingId::ENABLE_PUSH, 1) if from == Side::Upstream => {
                    return Err(StateError::ServerEnablesPush);
                }
                (SettingId::ENABLE_CONNECT_PROTOCOL, 0) if values.connect_protocol => {
                    return Err(StateError::ConnectProtocolWithdrawn);
                }
                _ => values.apply(setting),
            }
        }
        // RFC 9113 §6.9.2.
        let window = values.initial_window;
        let overflown =
            || self.streams.select(|_, stream| overflows(stream.halves[to].credit, window));
        match window > before.initial_window && !overflown().is_empty() {
            true => Err(StateError::WindowOverflow),
            false => Ok(()),
        }
    }

    /// Sends `to` the other side's settings, or ours if there are none.
    fn send_settings(&mut self, to: Side, asked: Option<Settings<'_>>, cx: &mut Context<'_>) {
        let is_first = !std::mem::replace(&mut self.inbound[to.other()].has_settings, true);
        let is_ours = asked.is_none();
        let asked = asked.unwrap_or_default();
        let told = match self.reencodes() {
            true => self.within_limits(to, asked, is_first),
            false => asked.iter().collect(),
        };
        match is_ours {
            true => self.send_with(to, cx, |out| Frame::write_settings(told.iter().copied(), out)),
            false if self.reencodes() => {
                self.write(to, cx.space, |out, _| Frame::write_settings(told.iter().copied(), out))
            }
            false => {}
        }
        self.release_held(to, cx);

        let asked_for = |id: SettingId| {
            asked.iter().filter(move |setting| setting.id == id).map(|setting| setting.value)
        };
        let table_sizes = || asked_for(SettingId::HEADER_TABLE_SIZE);
        let told_table_sizes =
            told.iter().filter(|setting| setting.id == SettingId::HEADER_TABLE_SIZE);
        let mut pending = UnackedSettings {
            told: *self.inbound[to].negotiation.latest(),
            lowest_told_table_size: told_table_sizes.map(|setting| setting.value).min(),
            asked_table_sizes: table_sizes().min().zip(table_sizes().last()).map(Into::into),
            asked_frame_size: asked_for(SettingId::MAX_FRAME_SIZE).last(),
            is_ours,
        };
        told.iter().for_each(|&setting| pending.told.apply(setting));
        self.inbound[to].negotiation.push(pending);
        self.limit_decoder(to, self.inbound[to].negotiation.loosest().table_size);
        if std::mem::take(&mut self.inbound[to].acked_early) {
            self.take_ack(to, cx);
        }
    }

    /// The understood settings, lowered so that no peer chooses how much memory the proxy uses.
    fn within_limits(&self, to: Side, asked: Settings<'_>, is_first: bool) -> Vec<Setting> {
        let limits = &self.options.limits;
        let advertised = self.options.encoding[to].advertised_table_size;
        let lower = |Setting { id, value }| {
            let value = match id {
                SettingId::HEADER_TABLE_SIZE => advertised.unwrap_or(value).min(limits.table_size),
                SettingId::MAX_FRAME_SIZE => value.min(limits.frame_size),
                SettingId::MAX_CONCURRENT_STREAMS => value.min(limits.concurrent_streams),
                SettingId::MAX_HEADER_LIST_SIZE => value.min(limits.header_list_size),
                _ => value,
            };
            Setting { id, value }
        };
        let mut told: Vec<_> =
            asked.iter().filter(|setting| setting.id.name().is_some()).map(lower).collect();
        let defaults = [
            Setting { id: SettingId::HEADER_TABLE_SIZE, value: DEFAULT_TABLE_SIZE as u32 },
            Setting { id: SettingId::MAX_CONCURRENT_STREAMS, value: u32::MAX },
            Setting { id: SettingId::MAX_HEADER_LIST_SIZE, value: u32::MAX },
        ];
        for default in defaults.into_iter().filter(|&default| is_first && lower(default) != default)
        {
            if told.iter().all(|setting| setting.id != default.id) {
                told.push(lower(default));
            }
        }
        if told.len() > DEFAULT_MAX_FRAME_SIZE / 6 { condensed(&told) } else { told }
    }

    fn limit_decoder(&mut self, side: Side, told: u32) {
        // Until it has been told otherwise, a peer has a right to the protocol's default.
        let ours = self.options.limits.table_size.max(DEFAULT_TABLE_SIZE as u32);
        let limit = if self.has_gaps() { ours } else { told.min(ours) };
        if let Some(decoder) = &mut self.inbound[side].decoder {
            decoder.set_table_size_limit(limit as usize);
        }
    }
}

/// Shortens a list of settings to the lowest table size, and then the last value of each.
#[cold]
fn condensed(settings: &[Setting]) -> Vec<Setting> {
    let sizes = settings.iter().filter(|setting| setting.id == SettingId::HEADER_TABLE_SIZE);
    let lasts: BTreeMap<_, _> = settings.iter().map(|setting| (setting.id.0, setting)).collect();
    sizes
        .min_by_key(|setting| setting.value)
        .into_iter()
        .chain(lasts.into_values())
        .copied()
        .collect()
}
