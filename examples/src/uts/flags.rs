//! The command line of a search.

use std::num::NonZero;
use std::thread;

use async_finish::{Place, Protocol};
use clap::Args;
use clap::builder::RangedU64ValueParser;

use super::{Ledger, Tree};

/// What to search and how. The number of places is not here, as a launcher may decide it.
#[derive(Args, Clone, Debug)]
pub struct Flags {
    /// T1 (bushy) or T3 (lopsided), of 4 million nodes, or T1L or T3L, of over 100 million
    #[arg(long, default_value_t = Tree::T1)]
    pub tree: Tree,

    /// Workers at each place [default: CPUs / places, at least 1]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=512))]
    pub workers: Option<usize>,

    /// The finish protocol: default, spmd, place0 or optimistic
    #[arg(long, default_value_t = Protocol::Default)]
    pub protocol: Protocol,

    /// Kill this place mid-run; may be repeated; needs --protocol place0 or optimistic
    #[arg(long, value_name = "PLACE", value_delimiter = ',')]
    pub kill: Vec<usize>,
}

impl Flags {
    /// The ledger for this search on `places` places.
    ///
    /// # Errors
    ///
    /// If a place is to be killed that cannot be.
    pub fn ledger(&self, places: usize) -> Result<Ledger, String> {
        let mut victims = Vec::new();
        for &index in &self.kill {
            self.check_victim(index, places)
                .map_err(|reason| format!("--kill {index}: {reason}"))?;
            if !victims.contains(&Place::new(index)) {
                victims.push(Place::new(index));
            }
        }
        let cpus = thread::available_parallelism().map_or(1, NonZero::get);
        let workers = self.workers.unwrap_or((cpus / places.max(1)).clamp(1, 512));
        Ok(Ledger::new(self.tree, places, workers, &victims))
    }

    fn check_victim(&self, index: usize, places: usize) -> Result<(), String> {
        if index == 0 {
            Err("place 0 holds the store and the results, so only the others may die".to_owned())
        } else if index >= places {
            Err(format!("the last place is {}", places.saturating_sub(1)))
        } else if !self.protocol.is_resilient() {
            Err(format!(
                "the {} protocol does not survive a death; use --protocol place0 or optimistic",
                self.protocol
            ))
        } else {
            Ok(())
        }
    }
}
