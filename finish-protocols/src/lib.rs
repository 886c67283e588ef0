//! Termination detection protocols.
