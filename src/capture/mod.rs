//! Packet captures: writing pcapng, and reading pcap and pcapng.
