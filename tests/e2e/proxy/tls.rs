//! Certificates and keys, on both sides.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::support::client::{Client, trusting};
use crate::support::{Authority, Process, Proxy, Server, free_port, output_of, run, wait_for_port};

fn with_data_folder(folder: &Path, upstream: &str) -> Proxy {
    Proxy::watch(Process::start(
        Proxy::command(&["--upstream", upstream]).env("XDG_DATA_HOME", folder),
    ))
}

fn mode(path: impl AsRef<Path>) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[test]
fn the_local_ca_is_made_once_and_its_key_is_private() {
    let (origin, folder) = (Server::origin(&[]), tempfile::tempdir().unwrap());
    let trust = trusting(with_data_folder(folder.path(), &origin.url).ca());
    assert_eq!(mode(folder.path().join("h2tap/ca/ca-key.pem")), 0o600);
    let again = with_data_folder(folder.path(), &origin.url);
    assert_eq!(Client::connect_tls(again.address, trust).status("/"), "200");
}

/// The folder's layout, the CA's name and the kind of key are what users have stored.
#[test]
fn a_local_ca_in_the_released_form_still_issues() {
    stored_ca_issues(&rcgen::PKCS_ECDSA_P256_SHA256);
    stored_ca_issues(&rcgen::PKCS_ECDSA_P384_SHA384);
}

fn stored_ca_issues(algorithm: &'static rcgen::SignatureAlgorithm) {
    let (origin, folder) = (Server::origin(&[]), tempfile::tempdir().unwrap());
    let key = rcgen::KeyPair::generate_for(algorithm).unwrap();
    let mut params = rcgen::CertificateParams::default();
    params.distinguished_name.push(rcgen::DnType::CommonName, "h2tap local CA");
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Constrained(0));
    let ca = folder.path().join("h2tap/ca");
    fs::create_dir_all(&ca).unwrap();
    fs::write(ca.join("ca.pem"), params.self_signed(&key).unwrap().pem()).unwrap();
    fs::write(ca.join("ca-key.pem"), key.serialize_pem()).unwrap();

    let trust = trusting(ca.join("ca.pem"));
    let proxy = with_data_folder(folder.path(), &origin.url);
    assert_eq!(Client::connect_tls(proxy.address, trust).status("/"), "200");
}

#[test]
fn the_upstream_is_verified_and_its_keys_can_be_logged() {
    let authority = Authority::new();
    let identity = authority.issue("backend.test");
    let origin = Server::origin(&["--cert", &identity.cert, "--key", &identity.key]);
    let ca =
        format!("\u{feff}{}", fs::read_to_string(&authority.ca).unwrap().replace('\n', "\r\n"));
    let ca = authority
        .write("utf16.pem", ca.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let keys = authority.write("keys.log", "# earlier\n");

    let mut command = Proxy::command(&[
        "--upstream",
        &origin.url,
        "--upstream-ca",
        &ca,
        "--upstream-sni",
        "backend.test",
    ]);
    let proxy = Proxy::watch(Process::start(command.env("SSLKEYLOGFILE", &keys)));
    assert_eq!(Client::connect_tls(proxy.address, trusting(proxy.ca())).status("/"), "200");
    let logged = fs::read_to_string(&keys).unwrap();
    assert!(
        logged.starts_with("# earlier\n") && logged.matches("CLIENT_TRAFFIC_SECRET_0").count() == 2,
        "{logged}"
    );
    assert!(proxy.process.stderr().contains("SSLKEYLOGFILE is set"));
}

#[test]
#[ignore = "needs curl"]
fn certificates_are_chosen_by_sni() {
    let (origin, authority) = (Server::origin(&[]), Authority::new());
    let [first, second] = ["a.test", "*.b.test"].map(|name| authority.issue(name));
    let proxy = Proxy::start(&[
        "--upstream",
        &origin.url,
        "--cert",
        &first.cert,
        "--key",
        &first.key,
        "--cert",
        &second.cert,
        "--key",
        &second.key,
    ]);
    for (name, exit) in [("a.test", 0), ("www.b.test", 0), ("c.test", 60)] {
        let route = format!("::{}", proxy.address);
        let ran = run(Command::new("curl").args([
            "--noproxy",
            "*",
            "--cacert",
            &authority.ca,
            "--connect-to",
            &route,
            &format!("https://{name}/"),
        ]));
        assert_eq!(ran.code, Some(exit), "{name}: {ran:?}");
    }
}

#[test]
#[ignore = "needs curl"]
fn client_certificates_are_required_or_optional_and_logged() {
    let (origin, authority, stranger) = (Server::origin(&[]), Authority::new(), Authority::new());
    let (known, unknown) = (authority.issue("billing.test"), stranger.issue("billing.test"));
    for (auth, admits_anonymous) in [("required", false), ("optional", true)] {
        let proxy = Proxy::start(&[
            "--upstream",
            &origin.url,
            "--client-ca",
            &authority.ca,
            "--client-auth",
            auth,
        ]);
        let is_admitted = |arguments: &[&str]| run(proxy.curl("/").args(arguments)).code == Some(0);
        assert!(is_admitted(&["--cert", &known.cert, "--key", &known.key]));
        assert!(!is_admitted(&["--cert", &unknown.cert, "--key", &unknown.key]));
        assert_eq!(is_admitted(&[]), admits_anonymous);
        proxy.event(
            json!({"certificate": {"subject": "CN=billing.test", "sans": ["billing.test"]}}),
        );
    }
}

#[test]
#[ignore = "needs openssl"]
fn keys_in_pkcs8_pkcs1_and_sec1_serve_with_self_signed_certificates() {
    let (origin, folder) = (Server::origin(&[]), Authority::new());
    for (generate, label) in [
        ("genpkey -algorithm ed25519", "BEGIN PRIVATE"),
        ("genrsa -traditional 2048", "BEGIN RSA"),
        ("ecparam -name prime256v1 -genkey", "BEGIN EC PRIVATE"),
    ] {
        let pem = output_of(Command::new("openssl").args(generate.split(' ')));
        assert!(pem.contains(label));
        let key = folder.write("key.pem", pem);
        let request = [
            "req",
            "-x509",
            "-subj",
            "/CN=test",
            "-addext",
            "subjectAltName=IP:127.0.0.1",
            "-key",
            &key,
        ];
        let cert = folder.write("cert.pem", output_of(Command::new("openssl").args(request)));

        let inner = Proxy::start(&["--upstream", &origin.url, "--cert", &cert, "--key", &key]);
        for (name, status) in [("127.0.0.1", "200"), ("other.test", "502")] {
            let outer = Proxy::start(&[
                "--plaintext",
                "--upstream",
                &inner.url,
                "--upstream-ca",
                &cert,
                "--upstream-sni",
                name,
            ]);
            assert_eq!(Client::connect(outer.address).status("/"), status, "{label}");
        }
        let stranger = ["--plaintext", "--upstream", &inner.url, "--upstream-ca", &folder.ca];
        let outer = Proxy::start(&stranger);
        assert_eq!(Client::connect(outer.address).status("/"), "502");
        let message = outer.event(json!({"code": "upstream-certificate"}))["message"].to_string();
        assert!(message.contains("self-signed") && message.contains("--upstream-insecure"));
    }
}

/// Takes the version field out of a certificate without extensions, which makes it version 1. Its
/// signature no longer holds, but nothing gets as far as checking that.
fn version_1(certificate: &[u8]) -> Vec<u8> {
    const VERSION_3: [u8; 5] = [0xa0, 3, 2, 1, 2];
    let sequence = |body: &[u8]| match u16::try_from(body.len()).unwrap().to_be_bytes() {
        [0, len] => [&[0x30, 0x81, len], body].concat(),
        [high, low] => [&[0x30, 0x82, high, low], body].concat(),
    };
    let (_, parsed) = x509_parser::parse_x509_certificate(certificate).unwrap();
    let signed: &[u8] = parsed.tbs_certificate.as_ref();
    let version_at = signed.windows(5).position(|bytes| bytes == VERSION_3).unwrap();
    let fields = sequence(&signed[version_at + VERSION_3.len()..]);
    sequence(&[&fields, &certificate[4 + signed.len()..]].concat())
}

#[test]
#[ignore = "needs nghttpd and curl"]
fn a_version_1_certificate_works_unverified_and_is_named_elsewhere() {
    use base64::prelude::{BASE64_STANDARD, Engine};

    let (files, key) = (Authority::new(), rcgen::KeyPair::generate().unwrap());
    let der = version_1(rcgen::CertificateParams::default().self_signed(&key).unwrap().der());
    let lines: Vec<String> = der.chunks(48).map(|line| BASE64_STANDARD.encode(line)).collect();
    let pem =
        format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", lines.join("\n"));
    let (cert, key) = (files.write("v1.pem", pem), files.write("v1.key", key.serialize_pem()));
    let port = free_port();
    let _server = Process::start(Command::new("nghttpd").args([
        "--address=127.0.0.1",
        &port.to_string(),
        &key,
        &cert,
    ]));
    wait_for_port(port);
    let upstream = format!("https://127.0.0.1:{port}");

    let insecure = Proxy::start(&["--plaintext", "--upstream", &upstream, "--upstream-insecure"]);
    assert_eq!(Client::connect(insecure.address).status("/missing"), "404");
    let verifying = Proxy::start(&["--plaintext", "--upstream", &upstream, "--upstream-ca", &cert]);
    assert_eq!(Client::connect(verifying.address).status("/"), "502");
    verifying.process.wait_for("version 3 is needed");

    let asking = Proxy::start(&["--upstream", "unix:unused", "--client-ca", &files.ca]);
    run(asking.curl("/").args(["--cert", &cert, "--key", &key]));
    asking.process.wait_for("version 3 is needed");
    let own =
        run(&mut Proxy::command(&["--upstream", "unix:unused", "--cert", &cert, "--key", &key]));
    assert!(own.stderr.contains("version 3 is needed"), "{own:?}");
}
