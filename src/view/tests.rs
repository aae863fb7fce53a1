use std::collections::HashSet;

use base64::prelude::{BASE64_STANDARD, Engine};
use http::{Request, Response, StatusCode};
use http_body_util::BodyExt;
use serde_json::Value;

use super::document::{Document, sha256};
use super::live::MAX_FEEDS;
use super::{History, HtmlFile, Live};
use crate::config::Admin;
use crate::event::{
    Decoded, Detail, Event, Format, Headers, Party, Redactor, Renderer, Stamp, Violation,
};
use crate::explain::EventSource;
use crate::hpack::{Decoder, HeaderList, Trace};
use crate::net::{Body, LiveView};

#[test]
fn only_names_that_no_site_can_own_are_hosts() {
    let live = live("127.0.0.1:9901", None);
    for host in ["127.0.0.1:9901", "localhost:1", "LOCALHOST", "[::1]:9901", "192.0.2.7:80"] {
        assert_eq!(get(&live, "/", &[("host", host)]).status(), 200, "{host}");
    }
    for host in ["site.example", "localhost.site.example:9901", "127.0.0.1.site.example", ""] {
        for path in ["/", "/events"] {
            assert_eq!(get(&live, path, &[("host", host)]).status(), 403, "{host}");
        }
    }
    assert_eq!(get(&live, "/", &[]).status(), 403);
}

#[tokio::test]
async fn other_sites_may_link_to_the_page_and_no_more() {
    let live = live("127.0.0.1:9901", None);
    let status = |path, fields: &[_]| get(&live, path, &[&[HOST], fields].concat()).status();
    assert_eq!(status("/events", &[("origin", "http://127.0.0.1:9901")]), 200);
    for origin in ["http://site.example", "http://127.0.0.1:8080", "null"] {
        assert_eq!(status("/", &[("origin", origin)]), 403);
        assert_eq!(status("/events", &[("origin", origin)]), 403);
    }
    let link = [("sec-fetch-site", "cross-site"), ("sec-fetch-dest", "document")];
    assert_eq!(status("/", &link), 200);
    assert_eq!(status("/events", &link), 403);
    assert_eq!(status("/", &[link[0], ("sec-fetch-dest", "iframe")]), 403);
}

#[tokio::test]
async fn off_loopback_a_token_is_drawn_and_needed() {
    let address = "127.0.0.1:9901".parse().unwrap();
    let (live, other) = (live("0.0.0.0:9901", None), live("[::]:9901", None));
    assert_ne!(live.url(address), other.url(address));
    let url = live.url(address);
    let query = url.strip_prefix("http://127.0.0.1:9901/").unwrap();
    for path in ["/", "/events"] {
        assert_eq!(get(&live, path, &[HOST]).status(), 401);
        assert_eq!(get(&live, &format!("{path}?token="), &[HOST]).status(), 401);
        assert_eq!(get(&live, &format!("{path}{query}0"), &[HOST]).status(), 401);
        assert_eq!(get(&live, &format!("{path}{query}"), &[HOST]).status(), 200);
    }
}

#[test]
fn a_given_token_holds_on_loopback_too_and_is_not_in_the_url() {
    let live = live("127.0.0.1:9901", Some("a+b/c"));
    assert_eq!(live.url(HOST.1.parse().unwrap()), "http://127.0.0.1:9901/");
    assert_eq!(get(&live, "/", &[HOST]).status(), 401);
    assert_eq!(get(&live, "/?token=a%2Bb%2Fc", &[HOST]).status(), 200);
    assert_eq!(get(&live, "/", &[HOST, ("authorization", "Bearer a+b/c")]).status(), 200);
}

#[tokio::test]
async fn feeds_are_bounded_and_traffic_is_watched_only_while_one_is_open() {
    let live = live("127.0.0.1:9901", None);
    assert!(!live.is_watching());
    let mut feeds: Vec<Body> = (0..MAX_FEEDS).map(|_| feed(&live)).collect();
    assert_eq!(get(&live, "/events", &[HOST]).status(), StatusCode::SERVICE_UNAVAILABLE);
    feeds[0] = Body::default();
    feeds.push(feed(&live));
    assert!(live.is_watching());
    feeds.clear();
    assert!(!live.is_watching());
}

#[tokio::test]
async fn a_table_is_sent_only_where_the_page_could_not_know_it() {
    let (live, mut peer) = (live("127.0.0.1:9901", None), Peer::default());
    let kinds = |lines: &[Value]| {
        lines.iter().map(|line| line["event"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
    };
    let mut first = feed(&live);
    peer.show(&live, "one");
    peer.show(&live, "two");
    assert_eq!(kinds(&read_to("two", &mut first).await), "feed tables headers headers");

    drop(first);
    let mut second = feed(&live);
    peer.show(&live, "three");
    peer.send("unseen", |_, _| {});
    peer.show(&live, "four");
    let lines = read_to("four", &mut second).await;
    assert_eq!(kinds(&lines[4..]), "tables headers tables headers");
    assert_eq!(lines[6]["received"][1]["value"], "unseen");
}

#[tokio::test]
async fn a_slow_browser_is_told_what_it_missed_and_given_the_tables_again() {
    const SENT: usize = 400;
    let (live, mut peer) = (live("127.0.0.1:9901", None), Peer::default());
    let mut slow = feed(&live);
    peer.show(&live, "first");
    assert_eq!(read_to("first", &mut slow).await[0]["next"], 0);
    let large = "v".repeat(50_000);
    for _ in 0..SENT {
        let stamp = Stamp::default();
        let violation = Violation::fatal("big", Party::Client, &large);
        live.observe(&Event::Violation(&violation), &stamp, &renderer());
        peer.show(&live, "same");
    }
    peer.show(&live, "last");
    let lines = read_to("last", &mut slow).await;
    let count = |kind: &str| lines.iter().filter(|line| line["event"] == kind).count();
    let missed = lines[0]["next"].as_u64().unwrap() as usize;
    assert!(missed > 0 && count("violation") * large.len() <= 16 << 20);
    assert_eq!(missed + count("violation") + count("headers"), 2 * SENT + 2);
    let first_block = lines.iter().position(|line| line["event"] == "headers").unwrap();
    assert_eq!(lines[first_block - 1]["received"][0]["value"], "same");
}

#[test]
fn the_policy_allows_the_pages_own_script_and_style() {
    let Document { policy, html } = Document::new(None);
    for (open, close) in [("<style>", "</style>"), ("<script type=\"module\">", "</script>")] {
        let source = html.split_once(open).unwrap().1.split_once(close).unwrap().0;
        assert!(policy.contains(&BASE64_STANDARD.encode(sha256(source.as_bytes()))));
    }
    let abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(hex::encode(sha256(b"abc")), abc);
}

#[test]
fn every_module_is_in_the_page_under_names_of_its_own() {
    let html = Document::new(None).html;
    let mut names = HashSet::new();
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/view/page")).unwrap() {
        let source = std::fs::read_to_string(file.unwrap().path()).unwrap();
        assert!(html.contains(source.lines().next().unwrap()), "{source}");
        for line in source.lines() {
            let line = line.trim_start_matches("export ").trim_start_matches("async ");
            if let Some(("const" | "let" | "function" | "class", rest)) = line.split_once(' ') {
                let name = rest.split([' ', '(']).next().unwrap();
                assert!(names.insert(name.to_owned()), "{name} is declared twice");
            }
        }
    }
}

#[test]
fn a_value_cannot_end_the_element_that_holds_it() {
    let markup = "</script><!--<script>";
    let mut page = HtmlFile::new(markup, Redactor::showing_all());
    Peer::default().send(markup, |event, stamp| {
        page.add(event, stamp, EventSource::Bare { title: markup, draft: None, is_partial: false })
    });
    let html = page.into_html().unwrap();
    let held = html.split_once("data-encoding=\"none\">").unwrap().1.split_once('<').unwrap().0;
    let lines = parse(held.as_bytes());
    assert_eq!(lines[0]["text"], markup);
    assert_eq!(lines[2]["fields"][0]["value"], markup);
}

const HOST: (&str, &str) = ("host", "127.0.0.1:9901");

fn live(listen: &str, token: Option<&str>) -> Live {
    let admin = Admin { listen: listen.parse().unwrap(), token: token.map(Into::into) };
    Live::new(&admin, History::WhileWatched).unwrap()
}

fn renderer() -> Renderer {
    let redactor = Redactor::showing_all();
    Renderer { format: Format::Json, detail: Detail::Hpack, colour: false, redactor }
}

fn get(live: &Live, target: &str, fields: &[(&str, &str)]) -> Response<Body> {
    let request =
        fields.iter().fold(Request::get(target), |get, &(name, value)| get.header(name, value));
    live.respond(&request.body(()).unwrap().into_parts().0)
}

fn feed(live: &Live) -> Body {
    let response = get(live, "/events", &[HOST]);
    assert_eq!(response.status(), 200);
    response.into_body()
}

/// Reads as far as the block with this value.
async fn read_to(value: &str, feed: &mut Body) -> Vec<Value> {
    let mut lines: Vec<Value> = Vec::new();
    while lines.last().is_none_or(|line| line["fields"][0]["value"] != value) {
        lines.extend(parse(&feed.frame().await.unwrap().unwrap().into_data().unwrap()));
    }
    lines
}

fn parse(lines: &[u8]) -> Vec<Value> {
    serde_json::Deserializer::from_slice(lines).into_iter().map(Result::unwrap).collect()
}

/// Sends blocks of one field, which enters the table.
#[derive(Default)]
struct Peer {
    decoder: Decoder,
}

impl Peer {
    fn show(&mut self, live: &Live, value: &str) {
        self.send(value, |event, stamp| live.observe(event, stamp, &renderer()));
    }

    fn send(&mut self, value: &str, observe: impl FnOnce(&Event<'_>, &Stamp)) {
        let bytes = &[&[0x40, 1, b'x', value.len() as u8], value.as_bytes()].concat();
        let (mut list, mut trace) = (HeaderList::new(), Trace::default());
        self.decoder.decode_traced(bytes, &mut list, Some(&mut trace)).unwrap();
        let block =
            Decoded { bytes, list: &list, trace: Some(&trace), table: self.decoder.table() };
        let headers = Headers { place: None, block, bytes_out: None, sent: None, rules: None };
        observe(&Event::Headers(&headers), &Stamp::default());
    }
}
