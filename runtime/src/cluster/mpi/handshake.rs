//! Settling the settings of a job's ranks. Either all start, or all refuse for the same reason.

use std::hash::{DefaultHasher, Hash, Hasher};

use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Root};

use super::Cluster;
use crate::api::{Builder, Runtime};
use crate::base::build_error::BuildError;
use crate::base::config::Config;
use crate::base::os;
use crate::base::place::Place;
use crate::cluster::Settings;

/// Checks this rank's settings against rank 0's, and starts its threads. Every rank must take part.
pub(super) fn start(world: &SimpleCommunicator, builder: Builder) -> Result<Runtime, BuildError> {
    let rank = world.rank();
    let ours = manifest(&builder.config);
    let leaders = broadcast(world, 0, &ours);
    let verdict = settle(world, builder).and_then(|config| match compare(rank, &ours, &leaders) {
        None => {
            let cluster = Cluster::new(Place::new(rank as usize), config.places);
            let started = Runtime::start_with(config, Box::new(cluster));
            started.map_err(|error| format!("at rank {rank}, {error}"))
        }
        Some(difference) => Err(difference),
    });

    let refusals = gather(world, verdict.is_err().into());
    let Some(first) = refusals.iter().position(|&refuses| refuses != 0) else {
        return verdict.map_err(BuildError::invalid);
    };
    let reason = broadcast(world, first as i32, &verdict.err().unwrap_or_default());
    Err(BuildError::invalid(format!(
        "the job cannot start: {reason}"
    )))
}

/// Fits the settings to this rank, and checks them.
fn settle(world: &SimpleCommunicator, mut builder: Builder) -> Result<Config, String> {
    let cpus = os::usable_cpus() / neighbours(world);
    let config = &mut builder.config;
    config.places = world.size() as usize;
    config.rank = Some(Place::new(world.rank() as usize));
    (builder.workers).get_or_insert(cpus.min(config.max_threads).max(1));

    let checked = if !config.latency.is_zero() {
        Err("latency is set, which only simulates a network between in-process places".to_owned())
    } else if config.pin_places {
        Err("pin_places is set, but it is the launcher that binds ranks to CPUs".to_owned())
    } else {
        builder.check().map_err(|error| error.to_string())
    };
    checked.map_err(|problem| format!("at rank {}, {problem}", world.rank()))
}

/// How many ranks, this one included, were given the same CPUs of the same host.
fn neighbours(world: &SimpleCommunicator) -> usize {
    let mut hasher = DefaultHasher::new();
    (mpi::environment::processor_name().ok(), os::allowed_cpus()).hash(&mut hasher);
    let ours = hasher.finish();
    let all = gather(world, ours);
    all.into_iter().filter(|&theirs| theirs == ours).count()
}

/// All that the ranks must have in common, an item on each line.
fn manifest(config: &Config) -> String {
    let remote = Settings::of(config);
    let settings = [
        format!("async-finish {}", env!("CARGO_PKG_VERSION")),
        // Blocks of numbers travel as they lie in memory.
        format!("byte order {:?}", 0x0102_u16.to_ne_bytes()),
        format!("protocol {}", config.protocol),
        format!("max_encoded_size {}", remote.max_size),
        format!("rank_timeout {:?}", remote.timeout),
    ];
    let tasks = remote.registry.names().map(|name| format!("task `{name}`"));
    Vec::from_iter(settings.into_iter().chain(tasks)).join("\n")
}

/// Says how this rank's manifest differs from rank 0's, if it does.
fn compare(rank: i32, ours: &str, leaders: &str) -> Option<String> {
    let only_in = |rank: i32, this: &str, other: &str| {
        let mut items = Vec::from_iter(this.lines());
        // One by one, as two types can have the same name.
        for shared in other.lines() {
            if let Some(index) = items.iter().position(|&item| item == shared) {
                items.remove(index);
            }
        }
        (!items.is_empty()).then(|| format!("; only rank {rank} has {}", items.join(", ")))
    };
    (ours != leaders).then(|| {
        let sides = [only_in(0, leaders, ours), only_in(rank, ours, leaders)];
        let details = String::from_iter(sides.into_iter().flatten());
        format!("ranks 0 and {rank} are not set up alike{details}")
    })
}

/// Every rank's `value`, by rank.
fn gather(world: &SimpleCommunicator, value: u64) -> Vec<u64> {
    let mut values = vec![0; world.size() as usize];
    world.all_gather_into(&value, &mut values[..]);
    values
}

/// The `text` of rank `root`.
fn broadcast(world: &SimpleCommunicator, root: i32, text: &str) -> String {
    let root = world.process_at_rank(root);
    let mut bytes = text.as_bytes().to_vec();
    let mut length = bytes.len() as u64;
    root.broadcast_into(&mut length);
    bytes.resize(length as usize, 0);
    root.broadcast_into(&mut bytes[..]);
    String::from_utf8_lossy(&bytes).into_owned()
}
