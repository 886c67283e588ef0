//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use async_finish::Protocol;
use clap::Parser;
use clap::builder::RangedU64ValueParser;

use crate::plan::{Case, PROTOCOLS, Plan};

/// Measures what a finish costs under each protocol. With no flags it takes about a minute.
///
/// Lists are separated by commas. Every place has one worker, and the outermost finish is at
/// place 0.
#[derive(Parser)]
#[command(name = "finish-overhead", allow_negative_numbers = true, after_help = patterns())]
pub struct Flags {
    /// Numbers of places
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "2,4,8"
    )]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=4096))]
    places: Vec<usize>,

    /// Simulated delays of a message between two places
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "0,50us,1ms"
    )]
    #[arg(value_parser = duration, allow_hyphen_values = true)]
    latency: Vec<Duration>,

    /// Use the ranks of the MPI job that started this program as the places, and skip recovery
    #[arg(long, conflicts_with_all = ["places", "latency"])]
    pub ranks: bool,

    /// Patterns, by number or name [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = case)]
    pattern: Vec<Case>,

    /// Any of default, spmd, place0 and optimistic [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    protocol: Vec<Protocol>,

    /// Samples for each figure
    #[arg(long, value_name = "N", default_value_t = 11)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=10_000))]
    samples: usize,

    /// How long a sample repeats its pattern
    #[arg(long, value_name = "TIME", default_value = "10ms", value_parser = duration)]
    sample_time: Duration,

    /// Write the results as CSV; "-" prints them in place of the table
    #[arg(long, value_name = "FILE")]
    pub csv: Option<PathBuf>,

    /// Write the results as JSON, likewise
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,

    /// Draw the results as an SVG chart, likewise
    #[arg(long, value_name = "FILE")]
    pub svg: Option<PathBuf>,
}

impl Flags {
    pub fn plan(&self) -> Result<Plan, &'static str> {
        let plan = Plan {
            places: sorted(&self.places, []),
            latencies: sorted(&self.latency, []),
            cases: sorted(&self.pattern, Case::all()),
            protocols: sorted(&self.protocol, PROTOCOLS),
            samples: self.samples,
            sample_time: self.sample_time,
        };
        if plan.steps().is_empty() {
            return Err(
                "nothing to measure: spmd cannot run patterns 5 and 7, and recovery needs \
                        place0 or optimistic and at least 2 places",
            );
        }
        Ok(plan)
    }
}

/// The values given, each once and in order, or else `all`.
fn sorted<T: Copy + Ord>(given: &[T], all: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut values = given.to_vec();
    if values.is_empty() {
        values.extend(all);
    }
    values.sort();
    values.dedup();
    values
}

fn patterns() -> String {
    let lines = Case::all().map(|case| format!("\n  {case:<22}{}", case.describe().1));
    format!("Patterns:{}", String::from_iter(lines))
}

fn case(text: &str) -> Result<Case, String> {
    let text = text.trim();
    let is_numbered = |case: &Case| case.number().is_some_and(|n| text.parse() == Ok(n));
    Case::all()
        .find(|case| is_numbered(case) || case.name().eq_ignore_ascii_case(text))
        .ok_or_else(|| {
            let names = Vec::from_iter(Case::all().map(Case::name)).join(", ");
            format!("expected a number from 1 to 10, or one of {names}")
        })
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    const EXPECTED: &str = "expected 0, or a time with its unit (ns, us, ms or s) such as 50us";
    let text = text.trim().to_lowercase();
    let number = text.trim_end_matches(char::is_alphabetic);
    let value: f64 = number.trim_end().parse().map_err(|_| EXPECTED)?;
    let nanos = match &text[number.len()..] {
        "" if value == 0.0 => 0.0,
        "ns" => value,
        "us" | "µs" | "μs" => value * 1e3,
        "ms" => value * 1e6,
        "s" => value * 1e9,
        _ => return Err(EXPECTED),
    };
    if !(0.0..=3600e9).contains(&nanos) {
        return Err("the time must be from 0 to an hour");
    }
    Ok(Duration::from_nanos(nanos.round() as u64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_take_each_unit_and_fractions() {
        let parsed = ["0", "7ns", "50us", "50µs", " 1.5 MS", "2s"].map(duration);
        let nanos = [0, 7, 50_000, 50_000, 1_500_000, 2_000_000_000];
        assert_eq!(parsed, nanos.map(|nanos| Ok(Duration::from_nanos(nanos))));
    }
}
