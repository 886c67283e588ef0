//! The results as text.

use std::{fmt, mem};

use crate::row::{Row, time};
use crate::simulation::Costs;

/// A table for each setting. The costs are those of a simulation.
pub struct Table<'a>(pub &'a [Row], pub Option<Costs>);

/// A column's name, its width, and its cell in a row, if that has one.
type Column = (&'static str, usize, fn(&Row) -> Option<String>);

const TIME: Column = ("time", 9, |row| Some(time(row.nanos.median)));
const SPREAD: Column = ("spread", 8, |row| {
    Some(format!("±{:.0}%", 100.0 * row.nanos.spread()))
});
const MESSAGES: Column = ("messages", 11, |row| Some(format!("{:.1}", row.messages)));
const BYTES: Column = ("bytes", 11, |row| {
    Some(format!("{:.0}", row.traffic?.bytes))
});
const BUSIEST: Column = ("busiest", 14, |row| {
    let (place, share) = row.traffic?.busiest?;
    Some(format!("{:.0}% at {place}", 100.0 * share))
});
const OVERHEAD: Column = ("vs default", 12, |row| {
    Some(format!("{:.2}x", row.overhead()?))
});

const REAL: &str = "\
Time and messages are per outermost finish, or per recovery. Time is the
median sample, and spread is half the distance between the quartiles.";
const SIMULATED: &str = "\
These figures are simulated, and are per outermost finish, or per recovery.
The busiest place sends or is sent that share of the messages.";

impl fmt::Display for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns: &[Column] = if let Some(costs) = self.1 {
            writeln!(f, "{SIMULATED}\nCosts in ns: {costs}.")?;
            &[TIME, MESSAGES, BYTES, BUSIEST, OVERHEAD]
        } else {
            writeln!(f, "{REAL}")?;
            &[TIME, SPREAD, MESSAGES, OVERHEAD]
        };
        let line = |case: &str, protocol: &str, cell: &dyn Fn(&Column) -> Option<String>| {
            let cells = columns.iter().map(|column @ &(_, width, _)| {
                format!("{:>width$}", cell(column).as_deref().unwrap_or("-"))
            });
            format!("{case:<22}{protocol:<11}{}", String::from_iter(cells))
        };
        for rows in self.0.chunk_by(|a, b| a.setting == b.setting) {
            let names = line("   pattern", "protocol", &|column| {
                Some(column.0.to_owned())
            });
            writeln!(f, "\n{}\n{names}", rows[0].setting)?;
            for rows in rows.chunk_by(|a, b| a.case == b.case) {
                let mut case = rows[0].case.to_string();
                for row in rows {
                    let (case, protocol) = (mem::take(&mut case), row.protocol.to_string());
                    writeln!(f, "{}", line(&case, &protocol, &|column| column.2(row)))?;
                }
            }
        }
        Ok(())
    }
}
