//! Who a client is, by its TLS handshake.

use std::net::IpAddr;

use rustls::{ProtocolVersion, ServerConnection};
use x509_parser::asn1_rs::Tag;
use x509_parser::extensions::GeneralName;
use x509_parser::objects::{oid_registry, oid2abbrev};
use x509_parser::x509::{AttributeTypeAndValue, X509Name};

use crate::policy::Client;

/// Adds what the handshake showed of a client, and returns the TLS version.
pub(in crate::net) fn describe(connection: &ServerConnection, client: &mut Client) -> &'static str {
    client.sni = connection.server_name().map(str::to_owned);
    if let Some([leaf, ..]) = connection.peer_certificates()
        && let Ok((_, certificate)) = x509_parser::parse_x509_certificate(leaf)
    {
        client.subject = Some(subject_text(certificate.subject()));
        let extension = certificate.subject_alternative_name().ok().flatten();
        client.sans = extension
            .iter()
            .flat_map(|extension| &extension.value.general_names)
            .filter_map(san_text)
            .collect();
    }
    if connection.protocol_version() == Some(ProtocolVersion::TLSv1_2) { "1.2" } else { "1.3" }
}

/// Such as `CN=billing, O=Example`.
fn subject_text(name: &X509Name<'_>) -> String {
    let parts = name.iter().map(|rdn| Vec::from_iter(rdn.iter().map(attribute_text)).join(" + "));
    Vec::from_iter(parts).join(", ")
}

fn attribute_text(attribute: &AttributeTypeAndValue<'_>) -> String {
    let (kind, bytes) = (attribute.attr_type(), attribute.attr_value().data);
    let mut value = match attribute.attr_value().tag() {
        Tag::BmpString => encoding_rs::UTF_16BE.decode_without_bom_handling(bytes).0.into(),
        Tag::Utf8String
        | Tag::PrintableString
        | Tag::Ia5String
        | Tag::T61String
        | Tag::NumericString
        | Tag::VisibleString
        | Tag::GeneralString
        | Tag::GraphicString
        | Tag::VideotexString
        | Tag::ObjectDescriptor => match str::from_utf8(bytes) {
            Ok(text) => text.into(),
            // Older CAs write Latin-1.
            Err(_) => encoding_rs::mem::decode_latin1(bytes).into(),
        },
        _ => hex::encode_upper(bytes),
    };
    // Otherwise the single name `billing, O=Example` would look like two.
    if value.contains(", ") || value.contains(" + ") {
        value = value.replace('=', "\\=");
    }
    match oid2abbrev(kind, oid_registry()) {
        Ok(abbreviation) => format!("{abbreviation}={value}"),
        Err(_) => format!("{kind:?}={value}"),
    }
}

fn san_text(name: &GeneralName<'_>) -> Option<String> {
    match *name {
        GeneralName::DNSName(text) | GeneralName::URI(text) | GeneralName::RFC822Name(text) => {
            Some(text.to_owned())
        }
        GeneralName::IPAddress(bytes) => {
            let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
            v4.or(<[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok().map(|ip| ip.to_string())
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, DistinguishedName, DnType, DnValue, KeyPair};

    use super::*;

    #[test]
    fn a_subject_is_readable_and_cannot_pass_for_another() {
        let text = |values: &[DnValue], patch: fn(&mut [u8])| {
            let mut params = CertificateParams::default();
            params.distinguished_name = DistinguishedName::new();
            for (kind, value) in [DnType::CommonName, DnType::OrganizationName].iter().zip(values) {
                params.distinguished_name.push(kind.clone(), value.clone());
            }
            let mut der = params.self_signed(&KeyPair::generate().unwrap()).unwrap().der().to_vec();
            patch(&mut der);
            subject_text(x509_parser::parse_x509_certificate(&der).unwrap().1.subject())
        };
        assert_eq!(text(&["a=b".into(), "B, Inc.".into()], |_| {}), "CN=a=b, O=B, Inc.");
        assert_eq!(text(&["a, O=B".into()], |_| {}), r"CN=a, O\=B");
        assert_eq!(text(&[DnValue::BmpString("Müller".try_into().unwrap())], |_| {}), "CN=Müller");
        let to_latin1 = |der: &mut [u8]| {
            der[memchr::memmem::rfind(der, b"Muller").unwrap() + 1] = 0xfc;
        };
        let teletex = DnValue::TeletexString("Muller".try_into().unwrap());
        assert_eq!(text(&[teletex], to_latin1), "CN=Müller");
    }
}
