//! Captures made in memory, and what the reader makes of them.
