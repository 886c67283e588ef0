//! The command line of a search.

use async_finish::{Builder, Protocol, Runtime, places};
use clap::Args;
use clap::builder::RangedU64ValueParser;

use super::{Death, Plan, Tree};
use crate::launch;

/// What to search and how.
#[derive(Args, Clone, Debug)]
pub struct Flags {
    /// How many places share the search, unless a launcher has started the program
    #[arg(long, value_name = "N", default_value_t = 4)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=4096))]
    pub places: usize,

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
    fn launch(&self) -> launch::Flags {
        let (places, protocol) = (self.places, self.protocol);
        launch::Flags { places, protocol }
    }

    /// The runtime that these ask for.
    pub fn builder(&self) -> Builder {
        let builder = self.launch().builder();
        (self.workers.into_iter()).fold(builder, Builder::workers_per_place)
    }

    /// The plan for this search on `runtime`, which the caller is in and which has run nothing.
    ///
    /// # Errors
    ///
    /// If a place is to be killed that cannot be.
    pub fn plan(&self, runtime: &Runtime, death: Death) -> Result<Plan, String> {
        let victims = self.launch().victims(&self.kill)?;
        // A launcher may have decided on which CPUs the places are.
        let workers = (runtime.stats().threads / places().len()).max(1);
        Ok(Plan::new(self.tree, workers, &victims, death))
    }
}
