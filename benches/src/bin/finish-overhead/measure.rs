//! Carries a plan out. The protocols take turns, so that a noisy moment hits them all alike.

use async_finish::Protocol;
use examples::console::{Progress, Result};

use crate::plan::{Case, PROTOCOLS, Plan, Setting};
use crate::row::{Quartiles, Row, Sample};

/// Takes one sample of a case.
pub type Sampler<'a> = &'a dyn Fn(Setting, Protocol, Case) -> Result<Sample>;

/// One protocol's part in a step.
struct Contender {
    protocol: Protocol,
    samples: Vec<Sample>,
}

impl Contender {
    fn new(protocol: Protocol) -> Self {
        Self {
            protocol,
            samples: Vec::new(),
        }
    }

    fn take_turn(&mut self, sampler: Sampler<'_>, setting: Setting, case: Case) -> Result {
        let protocol = self.protocol;
        let sample = sampler(setting, protocol, case);
        let sample = sample.map_err(|error| format!("under {protocol}, {error}"))?;
        self.samples.push(sample);
        Ok(())
    }

    fn nanos(&self) -> Quartiles {
        Quartiles::of(self.samples.iter().map(|sample| sample.nanos))
    }

    fn messages(&self) -> f64 {
        let total: f64 = self.samples.iter().map(|sample| sample.messages).sum();
        total / self.samples.len() as f64
    }
}

/// Measures every step. Rows come in order of latency, places, case and protocol.
pub fn run(plan: &Plan, sampler: Sampler<'_>) -> Result<Vec<Row>> {
    let steps = plan.steps();
    let mut progress = Progress::new((steps.len() * plan.samples) as u64);
    let mut done = 0;
    let mut rows = Vec::new();
    for (setting, case) in steps {
        let label = || format!("{setting}: {}", case.name());
        let tick = || {
            done += 1;
            progress.update(done, label);
        };
        let step = step(plan, sampler, setting, case, tick);
        rows.extend(step.map_err(|error| format!("{}: {error}", label()))?);
    }
    Ok(rows)
}

/// Measures one case in one setting, and calls `tick` when every protocol has had a turn.
fn step(
    plan: &Plan,
    sampler: Sampler<'_>,
    setting: Setting,
    case: Case,
    mut tick: impl FnMut(),
) -> Result<Vec<Row>> {
    let is_wanted = |protocol| plan.protocols.contains(&protocol);
    // The default protocol runs even if it is not wanted, as the baseline.
    let mut contenders = PROTOCOLS
        .into_iter()
        .filter(|&protocol| is_wanted(protocol) || protocol == Protocol::Default)
        .filter(|&protocol| case.runs(setting, protocol))
        .map(Contender::new)
        .collect::<Vec<_>>();

    for _ in 0..plan.samples {
        for contender in &mut contenders {
            contender.take_turn(sampler, setting, case)?;
        }
        contenders.rotate_left(1);
        tick();
    }

    contenders.sort_by_key(|contender| contender.protocol);
    let baseline = contenders.iter().find(|c| c.protocol == Protocol::Default);
    let baseline = baseline.map(|contender| contender.nanos().median);
    contenders.retain(|contender| is_wanted(contender.protocol));
    let rows = contenders.iter().map(|contender| Row {
        setting,
        case,
        protocol: contender.protocol,
        nanos: contender.nanos(),
        messages: contender.messages(),
        traffic: contender.samples[0].traffic,
        baseline,
    });
    Ok(rows.collect())
}
