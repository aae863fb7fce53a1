//! One relayed connection as two made-up TCP connections, one for each leg.

use std::sync::Arc;
use std::time::SystemTime;

use super::batch::{Batch, Flag, RecordedConnection, RecordedPacket};
use super::recorder::Recorder;
use crate::capture::Endpoints;
use crate::event::{PerSide, Side};

/// Records a connection's bytes. Dropping it ends the connection in the recording.
pub(crate) struct Tap {
    recorder: Recorder,
    legs: PerSide<TcpState>,
    batch: Batch,
}

/// By the side of the leg's own TCP connection.
#[derive(Default)]
struct TcpState {
    seq: PerSide<u32>,
    is_open: PerSide<bool>,
}

impl Recorder {
    pub(crate) fn tap(&self, route: Endpoints, has_upstream: bool) -> Tap {
        Tap::new(self.clone(), route, has_upstream)
    }
}

impl Tap {
    fn new(recorder: Recorder, route: Endpoints, has_upstream: bool) -> Self {
        let connection = Arc::new(RecordedConnection { route, labelled_in: PerSide::default() });
        let mut tap = Self { recorder, legs: PerSide::default(), batch: Batch::new(connection) };
        for leg in Side::BOTH.into_iter().filter(|&leg| leg == Side::Client || has_upstream) {
            tap.legs[leg].is_open = PerSide::new(true, true);
            tap.step(leg, Side::Client, Flag::Syn, &[]);
            tap.step(leg, Side::Upstream, Flag::Syn, &[]);
            tap.step(leg, Side::Client, Flag::Ack, &[]);
        }
        tap.submit();
        tap
    }

    /// The relay has taken these bytes from a side.
    #[cold]
    pub(crate) fn received(&mut self, from: Side, bytes: &[u8]) {
        self.data(from, from, bytes);
    }

    #[cold]
    pub(crate) fn received_end(&mut self, from: Side) {
        self.step(from, from, Flag::Fin, &[]);
    }

    /// The relay has written these bytes, by receiver, for all that it has taken since the last call.
    #[cold]
    pub(crate) fn sent(&mut self, out: &PerSide<Vec<u8>>) {
        Side::BOTH.into_iter().for_each(|to| self.data(to, to.other(), &out[to]));
        self.submit();
    }

    fn data(&mut self, leg: Side, sender: Side, bytes: &[u8]) {
        for segment in bytes.chunks(self.recorder.segment_size()) {
            self.step(leg, sender, Flag::Push, segment);
        }
    }

    fn step(&mut self, leg: Side, sender: Side, flag: Flag, payload: &[u8]) {
        let (TcpState { seq, is_open }, Batch { steps, bytes, .. }) =
            (&mut self.legs[leg], &mut self.batch);
        if !is_open[sender] {
            return;
        }
        is_open[sender] = flag != Flag::Fin;
        let range = bytes.len()..bytes.len() + payload.len();
        bytes.extend_from_slice(payload);
        steps.push(RecordedPacket {
            leg,
            sender,
            seq: seq[sender],
            ack: seq[sender.other()],
            flag,
            payload: range,
        });
        let len = payload.len() as u32 + u32::from(matches!(flag, Flag::Syn | Flag::Fin));
        seq[sender] = seq[sender].wrapping_add(len);
    }

    fn submit(&mut self) {
        if !self.batch.steps.is_empty() {
            let next = Batch::new(self.batch.connection.clone());
            let batch = std::mem::replace(&mut self.batch, next);
            self.recorder.submit(Batch { time: SystemTime::now(), ..batch });
        }
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        for leg in Side::BOTH {
            self.step(leg, leg.other(), Flag::Fin, &[]);
            self.step(leg, leg, Flag::Fin, &[]);
        }
        self.submit();
    }
}
