//! Compiled rules: a header list in, a verdict and changes out.

mod report;

use std::net::IpAddr;

pub(crate) use report::{Change, Report};

use crate::hpack::HeaderList;

/// The rules of one config, in order.
#[derive(Debug, Default)]
pub(crate) struct Policy {
    names: Vec<String>,
}

impl Policy {
    pub(crate) fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.names.len()
    }

    pub(crate) fn rule_name(&self, rule: usize) -> &str {
        &self.names[rule]
    }

    /// Runs the rules for one well-formed list.
    pub(crate) fn apply(&self, _run: Run<'_>) -> Verdict {
        Verdict::Unchanged
    }
}

/// One list to judge, with the memory to do it in.
pub(crate) struct Run<'a> {
    pub(crate) phase: Phase,
    pub(crate) end_stream: bool,
    pub(crate) client: &'a Client,
    /// The list as it arrived. Rules only mark its fields secret, for the log.
    pub(crate) received: &'a mut HeaderList,
    /// Holds the list to forward if the verdict is `Edited`. It comes with stale contents.
    pub(crate) edited: &'a mut HeaderList,
    pub(crate) memo: &'a mut Memo,
    /// Comes empty.
    pub(crate) report: &'a mut Report,
}

/// The part of an exchange that rules are run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Request,
    RequestTrailers,
    /// The request of a PUSH_PROMISE, which the upstream wrote and the client will read.
    Push,
    Informational,
    Response,
    ResponseTrailers,
}

impl Phase {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Request => "request",
            Self::RequestTrailers => "request-trailers",
            Self::Push => "push",
            Self::Informational => "informational",
            Self::Response => "response",
            Self::ResponseTrailers => "response-trailers",
        }
    }
}

/// What is known of the client's connection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Client {
    /// An IPv4 address is never in its IPv6-mapped form.
    pub(crate) ip: Option<IpAddr>,
    pub(crate) port: u16,
    pub(crate) sni: Option<String>,
    /// Of a verified client certificate, such as `CN=billing, O=Example`.
    pub(crate) subject: Option<String>,
    /// That certificate's DNS names, URIs, e-mail addresses and IP addresses.
    pub(crate) sans: Vec<String>,
}

/// What a stream's later phases need to know of its earlier ones.
#[derive(Debug, Default)]
pub(crate) struct Memo {}

#[derive(Debug)]
pub(crate) enum Verdict {
    Unchanged,
    Edited,
    Denied(Box<Denial>),
}

#[derive(Debug)]
pub(crate) struct Denial {
    pub(crate) rule: usize,
    pub(crate) status: u16,
    /// For a gRPC request, in place of the code that matches `status`.
    pub(crate) grpc_status: Option<u32>,
    /// Told to the client in `proxy-status` and `grpc-message`.
    pub(crate) message: Option<String>,
    /// Valid regular fields to add to the answer.
    pub(crate) headers: HeaderList,
}
