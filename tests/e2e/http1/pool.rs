//! Learning an upstream's protocol, and the connections to one that speaks HTTP/1.1.

use std::io::{Read, Write};
use std::net::TcpListener;

use h2tap::frame::ErrorCode;
use h2tap::hpack::{Field, HeaderList};
use serde_json::json;

use super::mock::{Mock, OK, connect, read_head};
use crate::support::client::{Client, Reply, get};
use crate::support::{Authority, Proxy, Server, free_port};

fn ask(client: &mut Client, method: &str, path: &str) {
    let request = get(path);
    client.send([Field::new(":method", method)].into_iter().chain(request.iter().skip(1)), true);
    client.flush().unwrap();
}

fn status(response: &HeaderList) -> &str {
    str::from_utf8(response.value(":status").unwrap()).unwrap()
}

#[test]
fn the_protocol_is_learned_once_and_a_connection_serves_one_client_after_another() {
    let mock = Mock::start();
    let proxy = mock.proxy(&[]);
    for _ in 0..3 {
        let mut client = Client::connect(proxy.address);
        ask(&mut client, "GET", "/");
        let mut request = mock.next();
        // Connection 0 got the preface.
        assert_eq!(
            (request.connection, &*request.head),
            (1, "GET / HTTP/1.1\r\nhost: localhost\r\n\r\n")
        );
        request.write(OK);
        assert_eq!(status(&client.response()), "200");
    }
    proxy.event(json!({"event": "open", "conn": 3, "upstream_protocol": "http/1.1"}));
}

#[test]
fn a_failed_or_silent_connection_teaches_nothing() {
    let address = format!("127.0.0.1:{}", free_port());
    let proxy = Proxy::start(&["--plaintext", "--upstream", &format!("http://{address}")]);
    assert_eq!(Client::connect(proxy.address).status("/"), "502");

    let listener = TcpListener::bind(&address).unwrap();
    let mut client = Client::connect(proxy.address);
    ask(&mut client, "GET", "/");
    drop((listener.accept().unwrap(), listener));
    assert_eq!(status(&client.response()), "502");

    let _origin = Server::origin(&["--listen", &address]);
    assert_eq!(Client::connect(proxy.address).status("/"), "200");
}

#[test]
fn an_app_that_closes_on_the_preface_is_told_from_a_dead_one() {
    for (is_alive, expected) in [(true, "204"), (false, "502")] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                if read_head(&mut stream).is_some_and(|head| is_alive && !head.starts_with("PRI "))
                {
                    stream
                        .write_all(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
                        .unwrap();
                }
            }
        });
        let proxy = Proxy::start(&["--plaintext", "--upstream", &url]);
        assert_eq!(Client::connect(proxy.address).status("/"), expected);
        let response = super::talk(connect(&proxy), super::UPGRADE);
        assert!(response.starts_with("HTTP/1.1 502 "), "{response}");
    }
}

#[test]
fn a_websocket_goes_over_http1_if_the_upstream_offers_it_only_there() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = Proxy::start(&[
        "--plaintext",
        "--upstream",
        &format!("http://{}", listener.local_addr().unwrap()),
    ]);
    let mut client = connect(&proxy);
    client.write_all(super::UPGRADE).unwrap();
    let mut http2 = listener.accept().unwrap().0;
    http2.write_all(b"\0\0\0\x04\0\0\0\0\0").unwrap();
    let mut http1 = listener.accept().unwrap().0;
    assert!(read_head(&mut http1).unwrap().contains("upgrade: websocket\r\n"));
    http1.write_all(b"HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n").unwrap();
    assert!(read_head(&mut client).unwrap().starts_with("HTTP/1.1 401 "));
}

#[test]
fn an_upstream_that_is_replaced_by_one_of_the_other_protocol_is_followed() {
    let address = format!("127.0.0.1:{}", free_port());
    let origin = Server::origin(&["--listen", &address]);
    let proxy = Proxy::start(&["--plaintext", "--upstream", &origin.url]);
    assert_eq!(Client::connect(proxy.address).status("/"), "200");
    drop(origin);

    // The request has gone out as HTTP/2 by the time that the upstream objects.
    let listener = TcpListener::bind(&address).unwrap();
    let mut client = Client::connect(proxy.address);
    ask(&mut client, "POST", "/once");
    let mut first = listener.accept().unwrap().0;
    first.read_exact(&mut [0; 60]).unwrap();
    first.write_all(b"HTTP/1.1 400 Bad Request\r\n\r\n").unwrap();
    let mut second = listener.accept().unwrap().0;
    assert!(read_head(&mut second).unwrap().starts_with("POST /once HTTP/1.1\r\n"));
    second
        .write_all(b"HTTP/1.1 201 Created\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
        .unwrap();
    assert_eq!(status(&client.response()), "201");
    drop((listener, first, second));

    let _origin = Server::origin(&["--listen", &address]);
    let statuses = [(); 2].map(|()| Client::connect(proxy.address).status("/"));
    assert_eq!(statuses, ["502", "200"]);
}

#[test]
fn a_slow_answer_holds_up_no_other() {
    let mock = Mock::start();
    let proxy = mock.proxy(&[]);
    let mut client = Client::connect(proxy.address);
    ask(&mut client, "GET", "/slow");
    let mut slow = mock.next();
    ask(&mut client, "GET", "/quick");
    mock.next().write("HTTP/1.1 204 No Content\r\n\r\n");
    assert_eq!(status(&client.response()), "204");
    slow.write(OK);
    assert_eq!(status(&client.response()), "200");
}

#[test]
fn connections_are_bounded_and_a_request_waits_for_one() {
    let (mock, folder) = (Mock::start(), Authority::new());
    let config =
        folder.write("config.toml", "[limits]\nupstream_connections = 1\ndial_timeout = \"2s\"");
    let proxy = mock.proxy(&["--config", &config]);
    let mut client = Client::connect(proxy.address);
    ["/1", "/2", "/3"].into_iter().for_each(|path| ask(&mut client, "GET", path));
    let (mut first, _second) = (mock.next(), mock.next());
    let connection = first.connection;
    first.write(OK);
    drop(first);
    assert_eq!(status(&client.response()), "200");
    let third = mock.next();
    assert_eq!((third.connection, &third.head[..6]), (connection, "GET /3"));

    ask(&mut client, "GET", "/4");
    assert_eq!(status(&client.response()), "503");
    proxy.event(json!({"code": "limit-upstream-connections"}));
    assert!(mock.is_quiet());
}

#[test]
fn requests_that_wait_for_an_answer_count_against_the_connections_memory() {
    let (mock, folder) = (Mock::start(), Authority::new());
    let config = folder.write("config.toml", "limits.connection_memory = \"1MiB\"");
    let proxy = mock.proxy(&["--config", &config, "--log-detail", "requests"]);
    let (mut client, request, large) = (Client::connect(proxy.address), get("/"), "x".repeat(3000));
    // Each is 48 KB in HTTP/1.1, and a few bytes in HTTP/2.
    for _ in 0..40 {
        client.send(request.iter().chain([Field::new("x-large", &large); 16]), true);
    }
    assert_eq!(client.reply(), Reply::Reset(ErrorCode::REFUSED_STREAM));
    proxy.event(json!({"code": "limit-connection-memory"}));
}

#[test]
fn a_request_on_a_connection_that_was_closed_is_retried_only_if_that_is_safe() {
    let mock = Mock::start();
    let proxy = mock.proxy(&["--upstream-protocol", "http1"]);
    let mut client = Client::connect(proxy.address);
    ask(&mut client, "GET", "/first");
    mock.next().write(OK);
    client.response();

    ask(&mut client, "GET", "/again");
    mock.next().close();
    let mut retried = mock.next();
    assert!(retried.head.starts_with("GET /again "));
    retried.write(OK);
    drop(retried);
    assert_eq!(status(&client.response()), "200");

    ask(&mut client, "POST", "/once");
    mock.next().close();
    assert_eq!(status(&client.response()), "502");
    assert!(mock.is_quiet());
}

#[test]
fn http2_is_forgotten_if_the_next_app_closes_on_the_preface() {
    let address = format!("127.0.0.1:{}", free_port());
    let origin = Server::origin(&["--listen", &address]);
    let proxy = Proxy::start(&["--plaintext", "--upstream", &origin.url]);
    assert_eq!(Client::connect(proxy.address).status("/"), "200");
    drop(origin);

    let listener = TcpListener::bind(&address).unwrap();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            if read_head(&mut stream).is_some_and(|head| !head.starts_with("PRI ")) {
                stream.write_all(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n").unwrap();
            }
        }
    });
    let statuses = [(); 2].map(|()| Client::connect(proxy.address).status("/"));
    assert_eq!(statuses, ["502", "204"]);
}

#[test]
fn idle_connections_do_not_hold_an_app_with_one_thread() {
    const STREAMS: usize = 20;
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            while read_head(&mut stream).is_some() {
                stream.write_all(OK.as_bytes()).unwrap();
            }
        }
    });
    let proxy = Proxy::start(&["--plaintext", "--upstream-protocol", "http1", "--upstream", &url]);
    let (mut client, start) = (Client::connect(proxy.address), std::time::Instant::now());
    client.drive(STREAMS, STREAMS, |client, _| {
        client.send(get("/").iter(), true);
    });
    // Waiting for each idle connection to expire would take 76 seconds.
    assert!(start.elapsed().as_secs() < 30);
}

#[test]
fn a_connection_that_is_logged_in_stays_with_its_client() {
    let mock = Mock::start();
    let proxy = mock.proxy(&[]);
    let (mut owner, mut other) = (connect(&proxy), connect(&proxy));
    let fetch = |client: &mut std::net::TcpStream, field: &str| {
        write!(client, "GET / HTTP/1.1\r\nHost: a\r\n{field}\r\n").unwrap();
        let mut request = mock.next();
        request.write(OK);
        assert!(read_head(client).unwrap().starts_with("HTTP/1.1 200"));
        request.connection
    };
    let logged_in = fetch(&mut owner, "Authorization: NTLM TlRMTVNTUA==\r\n");
    for _ in 0..2 {
        assert_ne!(fetch(&mut other, ""), logged_in);
        assert_eq!(fetch(&mut owner, ""), logged_in);
    }

    // The streams of an HTTP/2 client may be those of several users.
    let (mut client, mut request) = (Client::connect(proxy.address), get("/"));
    request.push(Field::new("authorization", "Negotiate YQ=="));
    client.send(&request, true);
    client.flush().unwrap();
    let mut request = mock.next();
    request.write(OK);
    assert!(request.is_closed());
}
