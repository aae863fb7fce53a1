//! The operands that are addresses and CIDR blocks.

use std::net::IpAddr;

use ipnet::IpNet;

use super::checks::non_empty;
use super::context::RuleContext;
use super::list_file;
use super::templates::{self, refuse_secret};
use crate::config::document::{Node, SpannedError};
use crate::policy::Networks;

/// One or a list of them, bare or under `cidr`, or the names of files under `in_file`.
pub(super) fn read(node: &Node, context: RuleContext<'_>) -> Result<Networks, SpannedError> {
    if !non_empty(node)?.is_table() {
        return templates::parse_items(node, context, network).map(Networks::from_iter);
    }
    let mut table = node.table()?;
    let (listed, files) = (table.get_any(&["cidr", "one_of", "exact"])?, table.get("in_file")?);
    refuse_secret(&mut table)?;
    table.finish()?;
    match (listed, files) {
        (Some(listed), None) => read(listed, context),
        (None, Some(files)) => {
            let mut blocks = Vec::new();
            list_file::read(files, context, |line| network(line).map(|block| blocks.push(block)))?;
            Ok(blocks.into_iter().collect())
        }
        _ => Err(node.error("expected either addresses or `in_file`; use `any` for both")),
    }
}

pub(in crate::config) fn network(text: &str) -> Result<IpNet, &'static str> {
    let address = text.trim().parse().map(|ip: IpAddr| ip.into());
    let network = address.or_else(|_| text.trim().parse());
    network.map_err(|_| "expected an address or a block, such as 10.0.0.0/8 or fd00::/8")
}
