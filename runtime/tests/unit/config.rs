//! Settings for the scheduler's unit tests. They name a protocol, of which that layer must not know.

use std::sync::Arc;
use std::time::Duration;

use crate::base::config::{Config, Hook};

pub(crate) fn config(workers: usize, max_threads: usize) -> Config {
    Config {
        places: 3,
        workers,
        max_threads,
        protocol: Default::default(),
        stack_size: 1 << 20,
        caller_stack: 0,
        latency: Duration::ZERO,
        keep_alive: Duration::ZERO,
        detect_blocking: true,
        eager_stand_ins: false,
        cpus: Arc::new([]),
        pin_places: false,
        on_thread_start: Hook(None),
        on_thread_exit: Hook(None),
        process_fence: false,
        rank: None,
        extension: None,
    }
}
