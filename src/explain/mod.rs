//! Reading what a user has (hex, stories, streams, captures) as events, and explaining them.
