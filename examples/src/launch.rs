//! The command line of a program that runs alike in one process and on the ranks of a job.

use async_finish::{Builder, Place, Protocol, Runtime, places};
use clap::{Args, Parser};

/// Where to run, and under which protocol.
#[derive(Args, Clone, Copy, Debug)]
pub struct Flags {
    /// How many places share the work; a launcher such as mpirun sets this to its ranks
    #[arg(long, value_name = "N", default_value_t = 4)]
    pub(crate) places: usize,

    /// The finish protocol: default, spmd, place0 or optimistic
    #[arg(long, default_value_t = Protocol::Default)]
    pub(crate) protocol: Protocol,
}

impl Flags {
    /// A builder with these settings.
    pub fn builder(self) -> Builder {
        let builder = Runtime::builder();
        builder.places(self.places).protocol(self.protocol)
    }

    /// The places that `--kill` names, each once, in the runtime that the caller is in.
    ///
    /// # Errors
    ///
    /// If one of them cannot be killed.
    pub fn victims(self, indices: &[usize]) -> Result<Vec<Place>, String> {
        let mut victims = Vec::new();
        for &index in indices {
            self.check_victim(index)
                .map_err(|reason| format!("--kill {index}: {reason}"))?;
            if !victims.contains(&Place::new(index)) {
                victims.push(Place::new(index));
            }
        }
        Ok(victims)
    }

    fn check_victim(self, index: usize) -> Result<(), String> {
        if index == 0 {
            Err("place 0 holds the store and the results, so only the others may die".to_owned())
        } else if index >= places().len() {
            Err(format!("the last place is {}", places().len() - 1))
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

/// As [`Parser::parse`], but a job prints its help or its error once, and not at every rank.
pub fn parse<Cli: Parser>() -> Cli {
    Cli::try_parse().unwrap_or_else(|error| {
        // Only the process that holds place 0 returns.
        _ = Runtime::builder().workers_per_place(1).launch(|_| ());
        error.exit()
    })
}
