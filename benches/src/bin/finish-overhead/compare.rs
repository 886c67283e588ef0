//! Real runs beside simulated ones.

use std::fmt;

use crate::row::{Row, time};

/// How far a simulated time may be from the real one, as a fraction of that.
const TOLERANCE: f64 = 0.15;

/// The rows of one plan, each way.
pub struct Comparison<'a> {
    pub real: &'a [Row],
    pub simulated: &'a [Row],
}

impl fmt::Display for Comparison<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Real runs beside simulated ones, per outermost finish.")?;
        let pairs = Vec::from_iter(self.real.iter().zip(self.simulated));
        let error =
            |(real, simulated): &(&Row, &Row)| simulated.nanos.median / real.nanos.median - 1.0;
        for pairs in pairs.chunk_by(|a, b| a.0.setting == b.0.setting) {
            writeln!(f, "\n{}", pairs[0].0.setting)?;
            let names = [
                "   pattern",
                "protocol",
                "real",
                "simulated",
                "error",
                "messages",
                "simulated",
            ];
            line(f, names)?;
            for pair @ (real, simulated) in pairs {
                let cells = [
                    real.case.to_string(),
                    real.protocol.to_string(),
                    time(real.nanos.median),
                    time(simulated.nanos.median),
                    format!("{:+.1}%", 100.0 * error(pair)),
                    format!("{:.1}", real.messages),
                    format!("{:.1}", simulated.messages),
                ];
                line(f, cells)?;
            }
        }
        for (has_messages, kind) in [(true, "with"), (false, "without")] {
            let chosen = pairs
                .iter()
                .filter(|pair| (pair.0.messages > 0.0) == has_messages);
            let errors = Vec::from_iter(chosen.map(|pair| error(pair).abs()));
            if let Some(worst) = errors.iter().copied().reduce(f64::max) {
                let close = errors.iter().filter(|&&error| error <= TOLERANCE).count();
                write!(
                    f,
                    "\nRows {kind} messages: {close} of {} are within {:.0}%, and the worst is {:.1}% off.",
                    errors.len(),
                    100.0 * TOLERANCE,
                    100.0 * worst,
                )?;
            }
        }
        writeln!(f)
    }
}

fn line(f: &mut fmt::Formatter<'_>, cells: [impl fmt::Display; 7]) -> fmt::Result {
    let [case, protocol, real, simulated, error, messages, counted] = cells;
    writeln!(
        f,
        "{case:<22}{protocol:<11}{real:>9}{simulated:>11}{error:>9}{messages:>10}{counted:>11}"
    )
}
