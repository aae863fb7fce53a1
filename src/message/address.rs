//! IP addresses as text. They are written for every request, and `core::fmt` is slow at that.

use std::net::{IpAddr, SocketAddr};

pub(crate) fn write_ip(ip: IpAddr, out: &mut Vec<u8>) {
    let IpAddr::V4(ip) = ip else { return out.extend(ip.to_string().bytes()) };
    for octet in ip.octets() {
        out.extend(itoa::Buffer::new().format(octet).bytes());
        out.push(b'.');
    }
    out.pop();
}

pub(crate) fn write_socket_address(address: SocketAddr, out: &mut Vec<u8>) {
    if address.is_ipv6() {
        return out.extend(address.to_string().bytes());
    }
    write_ip(address.ip(), out);
    out.push(b':');
    out.extend(itoa::Buffer::new().format(address.port()).bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_written_as_they_are_parsed() {
        for text in ["0.10.200.255:0", "127.0.0.1:65535", "[2001:db8::1]:443"] {
            let mut out = Vec::new();
            write_socket_address(text.parse().unwrap(), &mut out);
            assert_eq!(out, text.as_bytes());
        }
    }
}
