//! What is to be measured.

use std::fmt;
use std::time::Duration;

use async_finish::{BuildError, Protocol, Runtime};
use examples::console::plural;

use crate::pattern::Pattern;

pub const PROTOCOLS: [Protocol; 4] = [
    Protocol::Default,
    Protocol::Spmd,
    Protocol::Place0,
    Protocol::Optimistic,
];

/// Every case is measured in every setting, under every protocol that can run it.
#[derive(Clone)]
pub struct Plan {
    pub places: Vec<usize>,
    pub latencies: Vec<Duration>,
    pub home: Home,
    pub cases: Vec<Case>,
    pub protocols: Vec<Protocol>,
    pub samples: usize,
    pub sample_time: Duration,
}

impl Plan {
    /// Each setting and case that some protocol can run.
    pub fn steps(&self) -> Vec<(Setting, Case)> {
        let mut steps = Vec::new();
        for &latency in &self.latencies {
            for &places in &self.places {
                let home = self.home.among(places);
                let setting = Setting {
                    places,
                    latency,
                    home,
                };
                steps.extend(self.cases.iter().map(|&case| (setting, case)));
            }
        }
        steps.retain(|&(setting, case)| self.protocols.iter().any(|&p| case.runs(setting, p)));
        steps
    }

    /// Says why the plan cannot be carried out, if it cannot.
    pub fn check(&self) -> Result<(), String> {
        if let Some(&places) = self.places.iter().find(|&&n| self.home.among(n) >= n) {
            let (home, all) = (self.home.among(places), plural(places, "place"));
            return Err(format!(
                "--home {home} is not among {all}, as they are numbered from 0"
            ));
        }
        if self.steps().is_empty() {
            return Err(
                "nothing to measure: spmd cannot run patterns 5 and 7, and recovery needs \
                        place0 or optimistic and at least 2 places, or 3 with a home other than 0"
                    .to_owned(),
            );
        }
        Ok(())
    }
}

/// The place of the outermost finish.
#[derive(Clone, Copy)]
pub enum Home {
    At(usize),
    Middle,
}

impl Home {
    fn among(self, places: usize) -> usize {
        match self {
            Self::At(index) => index,
            Self::Middle => places / 2,
        }
    }
}

/// The machine that a case runs on, and where it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Setting {
    pub places: usize,
    pub latency: Duration,
    pub home: usize,
}

impl Setting {
    /// The place that recovery kills: the last that is neither the store's nor the home.
    pub fn victim(self) -> Option<usize> {
        (1..self.places).rfind(|&place| place != self.home)
    }

    /// The latency in words.
    pub fn delay(self) -> String {
        match self.latency {
            Duration::ZERO => "no latency".to_owned(),
            latency => format!("latency {latency:?}"),
        }
    }

    pub fn start(self, protocol: Protocol) -> Result<Runtime, BuildError> {
        Runtime::builder()
            .places(self.places)
            .workers_per_place(1)
            .latency(self.latency)
            .protocol(protocol)
            .build()
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = plural(self.places, "place");
        let home = match self.home {
            0 => String::new(),
            home => format!(", home {home}"),
        };
        f.pad(&format!("{places}, {}{home}", self.delay()))
    }
}

/// Something to time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Case {
    Pattern(Pattern),
    Recovery,
}

impl Case {
    pub fn all() -> impl Iterator<Item = Self> {
        (Pattern::ALL.map(Self::Pattern).into_iter()).chain([Self::Recovery])
    }

    pub fn number(self) -> Option<usize> {
        match self {
            Self::Pattern(pattern) => Some(pattern.number()),
            Self::Recovery => None,
        }
    }

    /// Its name and what it does.
    pub fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::Pattern(pattern) => pattern.describe(),
            Self::Recovery => ("recovery", "from a kill to the return of the finish"),
        }
    }

    pub fn name(self) -> &'static str {
        self.describe().0
    }

    pub fn runs(self, setting: Setting, protocol: Protocol) -> bool {
        match self {
            Self::Pattern(pattern) => pattern.runs_under(protocol),
            Self::Recovery => protocol.is_resilient() && setting.victim().is_some(),
        }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = self.number().map(|n| n.to_string()).unwrap_or_default();
        f.pad(&format!("{number:>2} {}", self.name()))
    }
}
