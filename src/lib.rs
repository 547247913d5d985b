//! Inverse optimal transport.
