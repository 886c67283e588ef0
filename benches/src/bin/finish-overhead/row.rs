//! Samples, and the figures that are made of them.

use async_finish::Protocol;

use crate::plan::{Case, Setting};

/// The cost of one outermost finish, or of one recovery.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub nanos: f64,
    pub messages: f64,
    pub traffic: Option<Traffic>,
}

/// What only a simulation can count.
#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub bytes: f64,
    /// The place that sent or was sent the most messages, and its share of all, if there were any.
    pub busiest: Option<(usize, f64)>,
}

/// The figures for one case under one protocol.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    pub setting: Setting,
    pub case: Case,
    pub protocol: Protocol,
    pub nanos: Quartiles,
    /// The mean of the samples. Reports are batched, so the number may vary with timing.
    pub messages: f64,
    pub traffic: Option<Traffic>,
    /// The median time under the default protocol, which has none for recovery.
    pub baseline: Option<f64>,
}

impl Row {
    pub fn is_simulated(&self) -> bool {
        self.traffic.is_some()
    }

    /// The median time as a multiple of the default protocol's.
    pub fn overhead(&self) -> Option<f64> {
        Some(self.nanos.median / self.baseline?).filter(|ratio| ratio.is_finite())
    }
}

/// Half of the samples lie between `low` and `high`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quartiles {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

impl Quartiles {
    /// There must be at least one value.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values = Vec::from_iter(values);
        values.sort_by(f64::total_cmp);
        let [low, median, high] = [0.25, 0.5, 0.75].map(|fraction| {
            let rank = fraction * (values.len() - 1) as f64;
            let (below, above) = (values[rank as usize], values[rank.ceil() as usize]);
            below + (above - below) * rank.fract()
        });
        Self { low, median, high }
    }

    /// Half the distance between the quartiles, as a fraction of the median.
    pub fn spread(&self) -> f64 {
        (self.high - self.low) / 2.0 / self.median
    }
}

/// A time to three digits, in the unit that suits it.
pub fn time(nanos: f64) -> String {
    let (value, unit) = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")]
        .into_iter()
        .map(|(size, unit)| (nanos / size, unit))
        .find(|&(value, _)| value >= 0.9995)
        .unwrap_or((nanos, "ns"));
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$} {unit}")
}

/// A round time, without the zeros after its point.
pub fn round_time(nanos: f64) -> String {
    (time(nanos).replace(".00 ", " ").replace(".0 ", " ")).replace(".50 ", ".5 ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quartiles_interpolate() {
        let Quartiles { low, median, high } = Quartiles::of([40.0, 10.0, 30.0, 20.0]);
        assert_eq!([low, median, high], [17.5, 25.0, 32.5]);
    }

    #[test]
    fn times_have_three_digits() {
        let printed = [7.0, 999.7, 12_340.0, 250e6].map(time);
        assert_eq!(printed, ["7.00 ns", "1.00 µs", "12.3 µs", "250 ms"]);
    }
}
