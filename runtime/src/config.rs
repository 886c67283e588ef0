//! A runtime's settings, once they have been checked.

use std::time::Duration;

use finish_protocols::Protocol;

#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub(crate) places: usize,
    pub(crate) workers: usize,
    pub(crate) max_threads: usize,
    pub(crate) protocol: Protocol,
    pub(crate) stack_size: usize,
    pub(crate) latency: Duration,
    pub(crate) keep_alive: Duration,
    pub(crate) detect_blocking: bool,
}
