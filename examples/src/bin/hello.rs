//! A hello from every place.

use std::io::{self, Write};

use async_finish::{BuildError, Runtime, finish, here, places};
use clap::{Parser, value_parser};

/// Says hello from every place, in no fixed order.
#[derive(Parser)]
#[command(name = "hello", allow_negative_numbers = true)]
struct Cli {
    /// How many places to start
    #[arg(long, value_name = "N", default_value_t = 4)]
    #[arg(value_parser = value_parser!(u16).range(1..=4096))]
    places: u16,
}

fn main() -> Result<(), BuildError> {
    let cli = Cli::parse();
    let runtime = Runtime::builder().places(cli.places.into()).build()?;
    runtime.run(|| {
        finish(|s| {
            for place in places() {
                // `println!` would panic if the reader had gone away, as `head` does.
                s.async_at(place, |_| {
                    _ = writeln!(io::stdout(), "hello from {}", here())
                });
            }
        })
    });
    Ok(())
}
