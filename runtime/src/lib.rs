//! X10-style parallel programs.
