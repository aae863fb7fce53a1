use h2tap::hpack::Field;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::example;
use crate::support::client::{Client, get};
use crate::support::{
    Authority, Nghttpd, Proxy, Server, eventually, field, json_lines, output_of, python,
};

fn proxy(config: &str, upstream: &str, more: &[&str]) -> Proxy {
    Proxy::start(
        &[&["--config", config, "--upstream", upstream, "--admin", "127.0.0.1:0"], more].concat(),
    )
}

/// What the origin says that it was sent.
fn seen(curl: &mut std::process::Command) -> Value {
    serde_json::from_str(&output_of(curl)).unwrap()
}

#[test]
fn the_sidecar_gives_each_request_an_id() {
    let origin = Server::origin(&[]);
    let proxy =
        proxy(&example("sidecar.toml"), &origin.url, &["--plaintext", "--log-detail=headers"]);
    let mut client = Client::connect(proxy.address);
    let mut request = get("/");
    request.push(Field::new("x-forwarded-for", "10.0.0.1"));
    assert_eq!(client.fetch(&request).value("x-request-id").unwrap().len(), 36);
    let changes = &proxy.event(json!({ "kind": "request" }))["changes"];
    assert_eq!(changes[0]["before"]["value"], "10.0.0.1");
    assert_eq!(changes[1]["after"], json!({ "name": "x-forwarded-for", "value": "127.0.0.1" }));

    request.push(Field::new("x-request-id", "mine"));
    assert_eq!(client.fetch(&request).value("x-request-id").unwrap(), b"mine");
}

#[test]
fn an_open_connection_gets_new_rules_and_secrets_on_sighup() {
    let (origin, folder) = (Server::origin(&[]), Authority::new());
    let config = folder.write("a.toml", "[[rule]]\nwhen.path = '${file.closed}'\ndeny = 403");
    folder.write("closed", "/a");
    let proxy = proxy(&config, &origin.url, &["--plaintext"]);
    let mut client = Client::connect(proxy.address);
    assert_eq!([client.status("/a"), client.status("/b")], ["403", "200"]);

    folder.write("closed", "/b");
    proxy.process.signal(Signal::HUP);
    proxy.process.wait_for("reloaded");
    assert_eq!([client.status("/a"), client.status("/b")], ["200", "403"]);

    folder.write("a.toml", "[[rule]]\ndney = 403");
    proxy.process.signal(Signal::HUP);
    assert!(proxy.process.wait_for("cannot reload").contains("line 2, column 1"));

    folder.write("a.toml", "");
    proxy.process.signal(Signal::HUP);
    let refusals = || proxy.process.stderr().matches("cannot reload").count();
    assert!(eventually(|| (refusals() == 2).then_some(())).is_some());
    assert!(!proxy.process.stderr().contains("no rules"));
    assert_eq!([client.status("/a"), client.status("/b")], ["200", "403"]);
}

#[test]
#[ignore = "needs curl"]
fn the_gateway_edits_what_curl_sends() {
    let origin = Server::origin(&[]);
    let proxy = proxy(&example("gateway.toml"), &origin.url, &["--log-detail=hpack"]);
    let sent = [
        "-HX-Internal-Role: a",
        "-Hx-client-ip: 10.0.0.1",
        "-Hx-api-key: hunter2",
        "-b_ga=1; id=2",
    ];
    let request = seen(proxy.curl("/").args(sent));
    assert_eq!(field(&request, "x-client-ip")["value"], "127.0.0.1");
    assert_eq!(field(&request, "x-api-key")["repr"], "never-indexed");
    assert_eq!(field(&request, "cookie")["value"], "id=2");
    assert!(!request.to_string().contains("x-internal"));
    assert!(!Value::from(proxy.stop()).to_string().contains("hunter2"));
}

#[test]
#[ignore = "needs curl and nghttpd"]
fn the_gateway_denies_and_hides_the_backend() {
    let nghttpd = Nghttpd::start(&[]);
    let proxy = proxy(&example("gateway.toml"), &nghttpd.url, &[]);
    let fetch = |path: &str, more: &[&str]| {
        output_of(proxy.curl(path).args(["-i", "--path-as-is"]).args(more))
    };
    let page = fetch("/index.html", &[]);
    assert!(page.ends_with(Nghttpd::INDEX) && page.contains("strict-transport-security"), "{page}");
    assert!(!page.contains("server:"), "{page}");

    for (path, more, expected) in [
        ("/x/../%61dmin", &[][..], "www-authenticate: Bearer"),
        ("/admin", &["-Hauthorization: Bearer a"], "HTTP/2 404"),
        ("/a/..;/index.html", &[], "HTTP/2 400"),
        ("/metrics", &[], "error=http_request_denied"),
        ("/", &["-XTRACE"], "HTTP/2 405"),
    ] {
        let answer = fetch(path, more);
        assert!(answer.contains(expected), "{path}: {answer}");
    }
    assert_eq!(proxy.event(json!({ "event": "denied" }))["rule"], "admin-needs-token");
}

#[test]
#[ignore = "needs curl"]
fn rules_see_the_clients_certificate_and_sni() {
    let (origin, authority) = (Server::origin(&[]), Authority::new());
    let config = authority.write(
        "a.toml",
        "tls = { client_ca = 'ca.pem', client_auth = 'optional', cert_name = 'api.test' }
         [[rule]]
         when.not = { sni = 'API.test', client.san = 'billing', client.subject.prefix = 'CN=' }
         deny = 403
         [[rule]]
         set.x-caller = '${client.subject} (${client.san}) for ${sni}'",
    );
    let proxy = proxy(&config, &origin.url, &[]);
    let curl = |name: Option<&str>| {
        let mut curl = std::process::Command::new("curl");
        curl.args([
            "-sS",
            "--noproxy",
            "*",
            "--cacert",
            &proxy.ca(),
            "https://api.test/",
            "--connect-to",
        ]);
        curl.arg(format!("::{}", proxy.address));
        if let Some(issued) = name.map(|name| authority.issue(name)) {
            curl.args(["--cert", &issued.cert, "--key", &issued.key]);
        }
        curl
    };
    let request = seen(&mut curl(Some("billing")));
    assert_eq!(field(&request, "x-caller")["value"], "CN=billing (billing) for api.test");
    for name in [Some("shipping"), None] {
        assert_eq!(output_of(curl(name).arg("-w%{http_code}")), "403");
    }
}

#[test]
#[ignore = "needs curl"]
fn a_secret_host_stays_out_of_the_log_as_the_sni_too() {
    let (origin, folder) = (Server::origin(&[]), Authority::new());
    for (subject, format) in [("host", "json"), ("sni", "text")] {
        let test = format!("{subject} = {{ exact = 'hunter.test', secret = true }}");
        let config = folder.write("a.toml", format!("[[rule]]\nwhen.{test}\ndeny = 403"));
        let proxy = proxy(&config, &origin.url, &["--log-format", format]);
        let mut curl = std::process::Command::new("curl");
        curl.args(["-sSk", "--noproxy", "*", "-w%{http_code}", "https://hunter.test/"]);
        assert_eq!(output_of(curl.args(["--connect-to", &format!("::{}", proxy.address)])), "403");
        proxy.process.wait_for("denied");
        let log = proxy.process.stdout();
        assert!(log.to_lowercase().contains("sni") && !log.contains("hunter"), "{log}");
    }
}

#[test]
#[ignore = "needs Python's grpcio"]
fn the_grpc_example_between_a_real_client_and_server() {
    let server = Server::script(python("policy_grpc.py").arg("serve"));
    let proxy = proxy(&example("grpc.toml"), &server.url, &[]);
    let results = output_of(python("policy_grpc.py").args(["call", &proxy.address.to_string()]));
    assert_eq!(
        json_lines(&results),
        [
            json!({ "metadata": { "x-tenant-key": "hunter2" }, "has_deadline": true }),
            json!(["UNIMPLEMENTED", "no such service"]),
            json!(["UNAUTHENTICATED", "this method needs a bearer token"]),
            json!({ "metadata": { "authorization": "Bearer hunter2" }, "has_deadline": true }),
            json!(["INTERNAL", "internal error"]),
        ]
    );
    assert!(!Value::from(proxy.stop()).to_string().contains("hunter2"));
}
