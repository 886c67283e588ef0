//! Starting a runtime in a build for a model checker.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::Runtime;
use crate::base::build_error::BuildError;
use crate::base::config::Config;
use crate::base::model;
use crate::places::{World, transport};

pub(crate) type Observer = Rc<dyn Fn(&Arc<World>)>;

std::thread_local! {
    static OBSERVER: RefCell<Option<Observer>> = const { RefCell::new(None) };
}

/// Sets who hears of each runtime that this real thread's model builds.
pub(crate) fn observe(observer: Option<Observer>) {
    OBSERVER.set(observer);
}

/// loom has few threads. So there, each starts when it is first needed, and the monitor has none.
#[track_caller]
pub(super) fn start(config: Config) -> Result<Runtime, BuildError> {
    let config = Config {
        // A schedule can hold a message up by itself.
        latency: Duration::ZERO,
        process_fence: model::conditions().has_process_fence,
        ..config
    };
    let runtime = if cfg!(loom) {
        let transport = transport::in_process(&config);
        Runtime::unstarted(config, transport)
    } else {
        Runtime::start(config)?
    };
    if let Some(observer) = OBSERVER.with_borrow(Option::clone) {
        observer(&runtime.world);
    }
    Ok(runtime)
}
