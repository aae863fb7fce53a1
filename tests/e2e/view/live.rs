use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use super::{Site, in_chromium};
use crate::support::{Process, demo, eventually, json_lines};

#[test]
#[ignore = "needs chromium and playwright"]
fn the_page_shows_traffic_as_it_happens() {
    let site = Site::with_rules(&["--admin-token", "a+b&c"]);
    in_chromium("live", &[&format!("{}?token=a%2Bb%26c", site.page_url), &site.proxy.url]);
}

#[test]
#[ignore = "needs chromium and playwright"]
fn tables_are_right_in_a_page_that_joins_late_or_falls_behind() {
    let site = Site::start(&["--plaintext"]);
    in_chromium("joining_late", &[&site.page_url, &site.proxy.url]);
}

#[test]
#[ignore = "needs chromium and playwright"]
fn chromiums_own_requests_appear() {
    let site = Site::start(&[]);
    in_chromium("own_requests", &[&site.page_url, &site.proxy.url]);
}

#[test]
fn the_page_is_guarded_and_health_and_metrics_are_not() {
    let site = Site::start(&["--plaintext", "--admin-token", "sesame"]);
    let admin = site.proxy.admin_url();
    assert_eq!(site.page_url, format!("{admin}/"));
    assert!(!site.proxy.process.stderr().contains("sesame"));
    for (target, host, status) in [
        ("/?token=sesame", "localhost", 200),
        ("/?token=sesame", "site.example", 403),
        ("/", "localhost", 401),
        ("/events", "localhost", 401),
        ("/healthz", "site.example", 200),
        ("/metrics", "site.example", 200),
    ] {
        assert_eq!(get(&admin, target, host).0, status, "{target} of {host}");
    }
}

#[test]
fn browsers_leave_room_for_health_checks_and_for_each_other() {
    let site = Site::start(&["--plaintext"]);
    let admin = site.proxy.admin_url();
    let mut feeds: Vec<_> = (0..100).map(|_| get(&admin, "/events", "localhost")).collect();
    assert_eq!(feeds.iter().filter(|(status, _)| *status == 200).count(), 8);
    assert_eq!(get(&admin, "/healthz", "localhost").0, 200);
    feeds.remove(0);
    assert!(eventually(|| (get(&admin, "/events", "localhost").0 == 200).then_some(())).is_some());
}

#[test]
fn the_demos_page_has_the_samples_that_came_before_it() {
    let demo = Process::start(&mut demo());
    demo.wait_for("Your turn");
    let url = demo.wait_for("watch in a browser: ");
    let (_, feed) = get(url.trim_end_matches('/'), "/events", "localhost");
    let lines = feed.lines().map(Result::unwrap).filter(|line| line.starts_with('{'));
    let events = lines.flat_map(|line| json_lines(&line)).take_while(|it| it["event"] != "close");
    assert_eq!(events.filter(|event| event["kind"] == "request").count(), 3);
}

/// The status, and the rest of the response. HTTP/1.0 has no chunks to take apart.
fn get(admin_url: &str, target: &str, host: &str) -> (u16, BufReader<TcpStream>) {
    let mut stream = TcpStream::connect(admin_url.strip_prefix("http://").unwrap()).unwrap();
    stream.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
    write!(stream, "GET {target} HTTP/1.0\r\nhost: {host}\r\n\r\n").unwrap();
    let (mut response, mut line) = (BufReader::new(stream), String::new());
    response.read_line(&mut line).unwrap();
    (line.split(' ').nth(1).unwrap().parse().unwrap(), response)
}
