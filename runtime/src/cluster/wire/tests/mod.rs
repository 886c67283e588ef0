//! The wire on the [simulated network](super::sim), and fed with damaged bytes.

mod cases;
mod decoding;
mod jobs;
mod lies;
