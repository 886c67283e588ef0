//! The command line of a program that runs alike in one process and on the ranks of a job.

use async_finish::{Builder, Protocol, Runtime};
use clap::{Args, Parser};

/// Where to run, and under which protocol.
#[derive(Args, Clone, Copy, Debug)]
pub struct Flags {
    /// How many places share the work; a launcher such as mpirun sets this to its ranks
    #[arg(long, value_name = "N", default_value_t = 4)]
    places: usize,

    /// The finish protocol: default, spmd, place0 or optimistic
    #[arg(long, default_value_t = Protocol::Default)]
    protocol: Protocol,
}

impl Flags {
    /// A builder with these settings.
    pub fn builder(self) -> Builder {
        let builder = Runtime::builder();
        builder.places(self.places).protocol(self.protocol)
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
