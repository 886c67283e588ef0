//! The results as text.

use std::fmt;

use crate::row::{Row, time};

/// A table for each setting.
pub struct Table<'a>(pub &'a [Row]);

impl fmt::Display for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Time and messages are per outermost finish, or per recovery. Time is the"
        )?;
        writeln!(
            f,
            "median sample, and spread is half the distance between the quartiles."
        )?;
        for rows in self.0.chunk_by(|a, b| a.setting == b.setting) {
            writeln!(f, "\n{}", rows[0].setting)?;
            line(
                f,
                [
                    "   pattern",
                    "protocol",
                    "time",
                    "spread",
                    "messages",
                    "vs default",
                ],
            )?;
            for rows in rows.chunk_by(|a, b| a.case == b.case) {
                let mut case = rows[0].case.to_string();
                for row in rows {
                    let overhead = row.overhead().map(|ratio| format!("{ratio:.2}x"));
                    let cells = [
                        std::mem::take(&mut case),
                        row.protocol.to_string(),
                        time(row.nanos.median),
                        format!("±{:.0}%", 100.0 * row.nanos.spread()),
                        format!("{:.1}", row.messages),
                        overhead.unwrap_or_else(|| "-".to_owned()),
                    ];
                    line(f, cells)?;
                }
            }
        }
        Ok(())
    }
}

fn line(f: &mut fmt::Formatter<'_>, cells: [impl fmt::Display; 6]) -> fmt::Result {
    let [case, protocol, time, spread, messages, overhead] = cells;
    writeln!(
        f,
        "{case:<22}{protocol:<11}{time:>9}{spread:>8}{messages:>11}{overhead:>12}"
    )
}
