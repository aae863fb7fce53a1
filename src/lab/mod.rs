//! A scriptable HTTP/2 endpoint, and the tools that are built on it.
