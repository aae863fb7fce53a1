//! The demo's requests, and the check of what it says about them.

use std::time::Duration;

use serde_json::Value;
use tokio::time::timeout;

use super::endpoint::{Endpoint, PeerEvent, ReadError};
use crate::event::Side;
use crate::frame::{BlockHead, StreamId};
use crate::hpack::{Encoder, Field, Representation};
use crate::net::Io;

const TIMEOUT: Duration = Duration::from_secs(20);

/// One request of the demo, which shows one representation.
pub(crate) struct Lesson {
    pub(crate) title: &'static str,
    pub(crate) explanation: &'static str,
    field: (&'static str, &'static str),
    /// How the field is sent, and how it has to arrive.
    representation: Representation,
}

const GREETING: (&str, &str) = ("x-greeting", "hello from the h2tap demo");

pub(crate) const LESSONS: [Lesson; 3] = [
    Lesson {
        title: "A new field enters the table",
        explanation: "Both ends of a connection keep a table of recent fields. x-greeting is not in it yet,\n\
                      so it is spelled out, and marked `incremental`: add this to the table.",
        field: GREETING,
        representation: Representation::Incremental,
    },
    Lesson {
        title: "The same field again takes one byte",
        explanation: "Now it is `indexed`: the client sends only its place in the table. Indexes 1 to 61 are\n\
                      fixed by the standard, and 62 is always the newest entry.",
        field: GREETING,
        representation: Representation::Indexed,
    },
    Lesson {
        title: "A secret stays out of every table",
        explanation: "A value in a table can be guessed from the size of other requests. The client marks x-pin\n\
                      `never-indexed`, which binds every hop. h2tap keeps the mark, and hides the value.",
        field: ("x-pin", "4711-0815"),
        representation: Representation::NeverIndexed,
    },
];

#[derive(Debug, thiserror::Error)]
pub(crate) enum DemoError {
    #[error("the demo's request got no answer: {0}")]
    Ended(#[from] ReadError),
    #[error("the demo's request got no answer in time")]
    TimedOut,
    #[error("the demo's request was not answered by its origin")]
    NotTheOrigin,
}

/// How the origin says that a lesson's field arrived.
pub(crate) struct Arrival {
    pub(crate) name: &'static str,
    pub(crate) representation: String,
    pub(crate) bytes: u64,
    pub(crate) is_as_taught: bool,
}

pub(crate) struct DemoClient {
    endpoint: Endpoint,
    encoder: Encoder,
    authority: String,
    requests: u32,
}

impl DemoClient {
    pub(crate) fn new(io: Box<dyn Io>, authority: String) -> Self {
        let mut endpoint = Endpoint::new(io, Side::Client);
        endpoint.send_settings(&[]);
        Self { endpoint, encoder: Encoder::new(), authority, requests: 0 }
    }

    pub(crate) async fn ask(&mut self, lesson: &Lesson) -> Result<Arrival, DemoError> {
        let (name, value) = lesson.field;
        let shown = match lesson.representation {
            Representation::NeverIndexed => Field::new(name, value).never_indexed(),
            _ => Field::new(name, value),
        };
        let request = [
            Field::new(":method", "GET"),
            Field::new(":scheme", "https"),
            Field::new(":authority", &self.authority),
            Field::new(":path", "/"),
            shown,
        ];
        let mut block = Vec::new();
        self.encoder.encode(request, &mut block);
        let stream = StreamId::new(2 * self.requests + 1);
        self.requests += 1;
        self.endpoint.send_block(BlockHead::new(stream, true), &block, &[]);

        let body = timeout(TIMEOUT, self.body()).await.map_err(|_| DemoError::TimedOut)??;
        lesson.arrival(&body).ok_or(DemoError::NotTheOrigin)
    }

    pub(crate) async fn close(self) {
        self.endpoint.close(StreamId::CONNECTION, None).await;
    }

    async fn body(&mut self) -> Result<Vec<u8>, ReadError> {
        let mut body = Vec::new();
        loop {
            match self.endpoint.next().await? {
                PeerEvent::Settings => drop(self.endpoint.acknowledge()?),
                PeerEvent::Data { data, end_stream, .. } => {
                    body.extend(data);
                    if end_stream {
                        return Ok(body);
                    }
                }
                PeerEvent::Block(block) if block.head.end_stream => return Ok(body),
                PeerEvent::Reset { .. } => return Ok(body),
                _ => {}
            }
        }
    }
}

impl Lesson {
    fn arrival(&self, report: &[u8]) -> Option<Arrival> {
        let (name, _) = self.field;
        let report: Value = serde_json::from_slice(report).ok()?;
        let field = report["fields"].as_array()?.iter().find(|field| field["name"] == name)?;
        let (representation, bytes) = (field["repr"].as_str()?, field["bytes"].as_u64()?);
        let is_as_taught = representation == self.representation.as_str()
            && (bytes == 1) == (self.representation == Representation::Indexed);
        Some(Arrival { name, representation: representation.to_owned(), bytes, is_as_taught })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_that_lost_its_mark_is_noticed() {
        let report = |repr: &str| {
            format!(r#"{{"fields":[{{"name":"x-pin","repr":"{repr}","bytes":14}}]}}"#).into_bytes()
        };
        assert!(LESSONS[2].arrival(&report("never-indexed")).unwrap().is_as_taught);
        assert!(!LESSONS[2].arrival(&report("without-indexing")).unwrap().is_as_taught);
    }
}
