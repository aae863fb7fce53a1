//! A certificate authority of the user's own, for a listener that was given no certificate.

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose,
};
use rustls::pki_types::CertificateDer;
use rustls::sign::CertifiedKey;
use time::{Duration, OffsetDateTime};

use super::error::TlsError;
use super::pem;
use super::provider::provider;
use crate::config::Identity;

/// Stored CAs bear this name, and their certificates are issued under it: it must not change.
const NAME: &str = "h2tap local CA";
const ROLE: &str = "the local CA";

pub(in crate::net) struct LocalCa {
    /// The file of its certificate, if it is stored.
    pub(in crate::net) file: Option<PathBuf>,
    /// Its certificate, if it is not.
    pub(in crate::net) unstored: Option<CertificateDer<'static>>,
    issuer: Issuer<'static, KeyPair>,
}

impl LocalCa {
    /// Opens the CA in the user's data folder, and makes it if there is none.
    pub(in crate::net) fn open() -> Result<Self, TlsError> {
        let data =
            std::env::var_os("XDG_DATA_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
        let folder = data
            .or_else(dirs::data_local_dir)
            .ok_or(TlsError::NoDataFolder)?
            .join("h2tap")
            .join("ca");
        let files = files_in(&folder);
        if !files.cert.exists() && !files.key.exists() {
            let key = new_key()?;
            let certificate = params().self_signed(&key)?;
            store(&folder, &certificate.pem(), &key.serialize_pem()).map_err(|error| {
                let cause = match folder.ancestors().find(|path| path.is_file()) {
                    Some(file) => format!("{} is a file, not a folder", file.display()),
                    None => error.to_string(),
                };
                let cure = "set XDG_DATA_HOME to another place, or use --cert and --key";
                TlsError::file(&folder, ROLE, format!("{cause}; {cure}"))
            })?;
        }
        let load = || {
            pem::identity(&files)?;
            Ok(KeyPair::try_from(&pem::private_key(&files.key)?)?)
        };
        let key = load().map_err(|error: TlsError| {
            TlsError::file(&folder, ROLE, format!("{error}; remove the folder to make a new CA"))
        })?;
        Ok(Self { file: Some(files.cert), unstored: None, issuer: Issuer::new(params(), key) })
    }

    /// A CA whose key never leaves this process.
    pub(in crate::net) fn temporary() -> Result<Self, TlsError> {
        // Some verifiers pick a CA by its name alone, and the stored one may be trusted too.
        let name = format!("h2tap run {:08x}", fastrand::u32(..));
        let (params, key) = (named(params(), &name, Duration::days(825)), new_key()?);
        let unstored = Some(params.self_signed(&key)?.into());
        Ok(Self { file: None, unstored, issuer: Issuer::new(params, key) })
    }

    /// A certificate for a server, which is kept in memory only.
    pub(super) fn issue(&self, names: Vec<String>) -> Result<CertifiedKey, TlsError> {
        // Apple's systems refuse a server certificate that lasts longer.
        let mut params = named(CertificateParams::new(names)?, "h2tap", Duration::days(824));
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = true;
        let key = new_key()?;
        let certificate = params.signed_by(&key, &self.issuer)?;
        Ok(CertifiedKey::from_der(vec![certificate.into()], key.into(), &provider())?)
    }
}

/// P-256 is the one curve that every TLS stack takes by default.
fn new_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)
}

fn files_in(folder: &Path) -> Identity {
    Identity { cert: folder.join("ca.pem"), key: folder.join("ca-key.pem") }
}

/// Both files appear at once, so that processes that start together end up with the same CA.
fn store(folder: &Path, certificate: &str, key: &str) -> io::Result<()> {
    let draft = folder.with_extension(format!("{:016x}", fastrand::u64(..)));
    fs::create_dir_all(folder.parent().unwrap_or(folder))?;
    DirBuilder::new().mode(0o755).create(&draft)?;
    let files = files_in(&draft);
    let stored = (fs::write(&files.cert, certificate))
        .and_then(|()| {
            let mut private = OpenOptions::new();
            private.write(true).create_new(true).mode(0o600);
            private.open(&files.key)?.write_all(key.as_bytes())
        })
        .and_then(|()| fs::rename(&draft, folder));
    stored.or_else(|error| {
        fs::remove_dir_all(&draft)?;
        if files_in(folder).key.exists() { Ok(()) } else { Err(error) }
    })
}

fn params() -> CertificateParams {
    let mut params = named(CertificateParams::default(), NAME, Duration::days(20 * 365));
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

fn named(mut params: CertificateParams, name: &str, lifetime: Duration) -> CertificateParams {
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    // A day back, for clients whose clocks are behind.
    params.not_before = OffsetDateTime::now_utc() - Duration::DAY;
    params.not_after = params.not_before + lifetime;
    params
}
