//! What h2tap costs beside its peers: every workload, interleaved in one run on loopback.
//! `docs/performance.md` has the method. Nothing is installed; a missing peer is named and left out.

mod blind;
mod echo;
mod peers;
#[path = "../support/stories.rs"]
mod stories;
#[expect(dead_code, unused_imports, reason = "the tests use more of it")]
#[path = "../../tests/e2e/support/mod.rs"]
mod support;
mod workloads;

use std::collections::BTreeMap;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use peers::{Bench, Peer};
use workloads::Workload;

#[derive(Parser)]
struct Args {
    /// Only these workloads
    #[arg(long, value_delimiter = ',')]
    workloads: Vec<Workload>,
    /// Only these proxies
    #[arg(long, value_delimiter = ',')]
    peers: Vec<Peer>,
    /// Each figure is the median of this many rounds
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// Be the blind relay: LISTEN UPSTREAM CERT KEY
    #[arg(long, hide = true, num_args = 4)]
    blind: Vec<String>,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

/// One figure for each round.
#[derive(Default)]
struct Figures(BTreeMap<Run, Vec<f64>>);

type Run = (Workload, Peer);

impl Figures {
    fn median(&self, run: Run) -> Option<f64> {
        Some(median(self.0.get(&run)?.clone()))
    }

    /// Taken within each round, since a machine's speed drifts from one to the next.
    fn ratio(&self, over: Run, under: Run) -> Option<f64> {
        let pairs = self.0.get(&over)?.iter().zip(self.0.get(&under)?);
        Some(median(pairs.map(|(over, under)| over / under).collect()))
    }
}

fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

fn main() -> ExitCode {
    let args = Args::parse();
    if let [listen, upstream, cert, key] = &args.blind[..] {
        blind::run(listen, upstream, cert, key);
    }
    if !["h2load", "nghttpd"].into_iter().all(peers::is_installed) {
        eprintln!(
            "h2load and nghttpd are needed; on Debian, install nghttp2-client and nghttp2-server."
        );
        return ExitCode::from(2);
    }
    let bench = Bench::new();
    let usable = |lack: Option<&str>| lack.inspect(|lack| eprintln!("left out: {lack}")).is_none();
    let peers: Vec<_> = chosen(args.peers).into_iter().filter(|peer| usable(peer.lack())).collect();
    let workloads: Vec<_> = chosen(args.workloads)
        .into_iter()
        .filter(|workload| usable(workload.lack(&bench)))
        .collect();

    let mut figures = Figures::default();
    for round in 1..=args.rounds {
        for &workload in &workloads {
            for &peer in peers.iter().filter(|&&peer| workload.applies_to(peer)) {
                let figure = workload.measure(&bench, peer);
                eprintln!("round {round}: {} {} {figure:.2}", name(workload), name(peer));
                figures.0.entry((workload, peer)).or_default().push(figure);
            }
        }
    }
    print_peers(&figures, &workloads, &peers);
    print_variations(&figures, &workloads);
    ExitCode::SUCCESS
}

fn chosen<T: ValueEnum>(given: Vec<T>) -> Vec<T> {
    if given.is_empty() { T::value_variants().to_vec() } else { given }
}

fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

fn cell(figure: Option<f64>) -> String {
    figure
        .map(|figure| format!("{figure:.*}", if figure < 100.0 { 2 } else { 0 }))
        .unwrap_or_default()
}

fn print_peers(figures: &Figures, workloads: &[Workload], peers: &[Peer]) {
    let names: Vec<_> = peers.iter().copied().map(name).collect();
    println!("| Workload | Unit | {} | best peer / h2tap | h2tap / blind |", names.join(" | "));
    println!("{}|", "|---".repeat(peers.len() + 4));
    for &workload in workloads.iter().filter(|workload| workload.base().is_none()) {
        let ratio = |over: Peer, under: Peer| figures.ratio((workload, over), (workload, under));
        let leads =
            [Peer::Haproxy, Peer::Nghttpx, Peer::Envoy].map(|peer| ratio(peer, Peer::H2tap));
        let lead = cell(leads.into_iter().flatten().min_by(f64::total_cmp));
        let lag = cell(ratio(Peer::H2tap, Peer::Blind));
        let cells: Vec<_> =
            peers.iter().map(|&peer| cell(figures.median((workload, peer)))).collect();
        println!(
            "| {} | {} | {} | {lead} | {lag} |",
            name(workload),
            workload.unit(),
            cells.join(" | ")
        );
    }
}

fn print_variations(figures: &Figures, workloads: &[Workload]) {
    println!("\n| h2tap alone | Unit | Figure | Against | Ratio |\n|---|---|---|---|---|");
    for &workload in workloads {
        let run = (workload, Peer::H2tap);
        if let Some((base, figure)) = workload.base().zip(figures.median(run)) {
            let ratio = cell(figures.ratio(run, (base, Peer::H2tap)));
            println!(
                "| {} | {} | {} | {} | {ratio} |",
                name(workload),
                workload.unit(),
                cell(Some(figure)),
                name(base)
            );
        }
    }
}
