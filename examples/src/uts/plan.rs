//! What a search is to do beside counting: kill places on the way, and show its progress.

use std::ops::Range;
use std::sync::Mutex;

use async_finish::{Place, call, here, kill, places, remote};
use serde::{Deserialize, Serialize};

use super::Tree;
use crate::console::{Progress, grouped};

/// How a victim dies.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Death {
    /// By [`kill`], of which all hear at once.
    Announced,
    /// Its process gets `SIGKILL`, and the others find it silent. In the process of place 0, it is announced.
    Sudden,
}

/// A search, and the runtime that it is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    pub(super) tree: Tree,
    pub(super) workers: usize,
    /// The places to kill, each when a worker has counted so many nodes.
    victims: Vec<(Place, u64)>,
    death: Death,
}

/// The progress bar, and the nodes that it shows. Only the process of place 0 has one.
static PROGRESS: Mutex<Option<(Progress, u64)>> = Mutex::new(None);
/// How many nodes a worker counts between two looks at the bar.
const PROGRESS_PERIOD: u64 = 1 << 16;

impl Plan {
    /// The `victims` die in the order given, at even steps through the first half of the search.
    pub(super) fn new(tree: Tree, workers: usize, victims: &[Place], death: Death) -> Self {
        // Some worker counts at least its share.
        let share = tree.published().nodes / (places().len() * workers) as u64;
        let marks = (1..).map(|i| i * share / 2 / victims.len().max(1) as u64);
        Self {
            tree,
            workers,
            victims: victims.iter().copied().zip(marks).collect(),
            death,
        }
    }

    /// Does what is due as a worker's count of nodes goes through `nodes`.
    #[inline]
    pub(super) fn pass(&self, nodes: Range<u64>) {
        for &(victim, mark) in &self.victims {
            if nodes.contains(&mark) && !victim.is_dead() {
                self.death.strike(victim);
            }
        }
        if nodes.start / PROGRESS_PERIOD != nodes.end / PROGRESS_PERIOD && here().index() == 0 {
            show_progress();
        }
    }

    /// Calls `search`, and shows a bar meanwhile.
    pub(super) fn with_progress<R>(&self, search: impl FnOnce() -> R) -> R {
        let set = |bar| *PROGRESS.lock().expect("no drawing panics") = bar;
        set(Some((Progress::new(self.tree.published().nodes), 0)));
        let result = search();
        set(None);
        result
    }
}

/// Only place 0's count is known, which is taken to be a fair share.
fn show_progress() {
    if let Ok(Some((bar, nodes))) = PROGRESS.lock().as_deref_mut() {
        *nodes += PROGRESS_PERIOD * places().filter(|place| !place.is_dead()).count() as u64;
        bar.update(*nodes, || format!("about {} nodes", grouped(*nodes)));
    }
}

impl Death {
    fn strike(self, victim: Place) {
        match self {
            Self::Announced => kill(victim).expect("only a place that may die is a victim"),
            // It fails, as it must, and only once the death has been noticed.
            Self::Sudden => _ = call(victim, drop_dead::task()),
        }
    }
}

#[remote]
fn drop_dead() {
    #[cfg(unix)]
    if PROGRESS.lock().is_ok_and(|bar| bar.is_none()) {
        // SAFETY: the call takes no pointer, and the signal runs no handler.
        unsafe { libc::raise(libc::SIGKILL) };
    }
    Death::Announced.strike(here());
}
