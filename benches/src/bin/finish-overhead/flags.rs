//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use async_finish::Protocol;
use clap::Parser;
use clap::builder::RangedU64ValueParser;

use crate::plan::{Case, Home, PROTOCOLS, Plan, Setting};
use crate::simulation::{Costs, MOST_ALL_TO_ALL};

/// Measures what a finish costs under each protocol. With no flags it takes about a minute.
///
/// Lists are separated by commas. Every place has one worker. For more places than this machine can
/// time, use --simulate.
#[derive(Parser)]
#[command(name = "finish-overhead", allow_negative_numbers = true, after_help = patterns())]
pub struct Flags {
    /// Numbers of places, up to 4096; with --simulate the default is 4,16,64,256,1024
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "2,4,8",
        default_value_if("simulate", "true", "4,16,64,256,1024")
    )]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=4096))]
    places: Vec<usize>,

    /// Simulated delays of a message between two places; the default is 5us with --simulate, and 1ms
    /// with --compare
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "0,50us,1ms",
        default_value_ifs([("simulate", "true", "5us"), ("compare", "true", "1ms")])
    )]
    #[arg(value_parser = duration, allow_hyphen_values = true)]
    latency: Vec<Duration>,

    /// The place of the outermost finish: a number, or "middle". The store is at place 0
    #[arg(long, value_name = "PLACE", default_value = "0", value_parser = home)]
    home: Home,

    /// Run the protocols' state machines in virtual time. All-to-all patterns have at most 1024 places
    #[arg(long, group = "simulates", conflicts_with_all = ["ranks"])]
    pub simulate: bool,

    /// Print a table of real runs beside simulated ones
    #[arg(long, group = "simulates", conflicts_with_all = ["csv", "json", "svg"])]
    pub compare: bool,

    /// Use the ranks of the MPI job that started this program as the places, and skip recovery
    #[arg(long, conflicts_with_all = ["places", "latency"])]
    pub ranks: bool,

    /// Patterns, by number or name [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = case)]
    pattern: Vec<Case>,

    /// Any of default, spmd, place0 and optimistic [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    protocol: Vec<Protocol>,

    /// Samples for each figure of a real run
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

    #[command(flatten)]
    pub costs: Costs,
}

impl Flags {
    pub fn plan(&self) -> Result<Plan, String> {
        let plan = Plan {
            places: sorted(&self.places, []),
            latencies: sorted(&self.latency, []),
            home: self.home,
            cases: sorted(&self.pattern, Case::all()),
            protocols: sorted(&self.protocol, PROTOCOLS),
            samples: self.samples,
            sample_time: self.sample_time,
        };
        // A job says how many places it has only once it has started.
        if !self.ranks {
            plan.check()?;
        }
        let is_too_large = |&(setting, case): &(Setting, Case)| {
            matches!(case, Case::Pattern(pattern) if pattern.is_all_to_all())
                && setting.places > MOST_ALL_TO_ALL
        };
        if (self.simulate || self.compare)
            && let Some((setting, case)) = plan.steps().into_iter().find(is_too_large)
        {
            return Err(format!(
                "{} is simulated on at most {MOST_ALL_TO_ALL} places, not {}, as its time and memory \
                 grow with their square; leave it out with --pattern 1,2,3,4,5,6,9,10,recovery",
                case.name(),
                setting.places,
            ));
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

fn home(text: &str) -> Result<Home, &'static str> {
    match text.trim() {
        text if text.eq_ignore_ascii_case("middle") => Ok(Home::Middle),
        text => {
            (text.parse().map(Home::At)).map_err(|_| "expected the number of a place, or middle")
        }
    }
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    nanos(text).map(|nanos| Duration::from_nanos(nanos.round() as u64))
}

pub fn nanos(text: &str) -> Result<f64, &'static str> {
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
    // Not a negative zero.
    Ok(nanos.abs())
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
