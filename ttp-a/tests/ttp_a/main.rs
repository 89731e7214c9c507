//! TTP/A nodes against the sources.
