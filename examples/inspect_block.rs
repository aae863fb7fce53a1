//! Explains header blocks: each field, how it was written, and what the block did to the table.
//!
//! The arguments are the blocks of one direction of a connection, as hex:
//!
//! ```sh
//! cargo run --no-default-features --example inspect_block -- 828684418cf1e3c2e5f23a6ba0ab90f4ff 2082
//! ```

use std::error::Error;
use std::process::ExitCode;

use h2tap::hpack::{Decoder, Field, HeaderList, STATIC_TABLE_LEN, Trace};

fn main() -> ExitCode {
    let blocks: Vec<String> = std::env::args().skip(1).collect();
    if blocks.is_empty() {
        eprintln!("usage: inspect_block HEX...");
        return ExitCode::from(2);
    }
    // One decoder sees every block, since each may refer to what the earlier ones inserted.
    let mut decoder = Decoder::new();
    for (number, hex) in (1..).zip(&blocks) {
        println!("block {number}");
        if let Err(error) = inspect(&mut decoder, hex) {
            eprintln!("block {number}: {error}");
            return ExitCode::FAILURE;
        }
    }
    ExitCode::SUCCESS
}

fn inspect(decoder: &mut Decoder, hex: &str) -> Result<(), Box<dyn Error>> {
    let (mut list, mut trace) = (HeaderList::new(), Trace::default());
    // After a fault, the list and the trace hold what came before it.
    let result = decoder.inspect(&hex::decode(hex)?, &mut list, &mut trace);
    for update in &trace.size_updates {
        println!("  bytes {:?}: the table may now hold {} bytes", update.span, update.size);
    }
    for field in &list {
        let source = field.source().expect("a decoded field has a source");
        let coding = if source.huffman_value { ", Huffman" } else { "" };
        println!("  bytes {:?}: {} ({}{coding})", source.span, text(field), source.representation);
    }
    for eviction in &trace.evictions {
        println!("  byte {} evicts {}", eviction.offset, text(eviction.field()));
    }
    let table = decoder.table();
    println!("  table: {} of {} bytes", table.size(), table.max_size());
    for (entry, index) in table.iter().zip(STATIC_TABLE_LEN + 1..) {
        println!("    {index} {}", text(entry));
    }
    Ok(result?)
}

/// Names and values are any bytes, so they are escaped for the terminal.
fn text(field: Field<'_>) -> String {
    format!("{}: {}", field.name().escape_ascii(), field.value().escape_ascii())
}
