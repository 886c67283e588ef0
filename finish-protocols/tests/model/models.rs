//! The programs that are searched, and what each search must reach.

use finish_protocols::{PlaceId, Protocol};

use crate::program::Stmt::Fail;
use crate::program::{PROTOCOLS, Program, Stmt, at, finish, finish_with};
use crate::search::{full_tier, search};
use crate::world::Sight::*;
use crate::world::{Rules, Sight};

const RESILIENT: [Protocol; 2] = [Protocol::Place0, Protocol::Optimistic];

fn deaths(deaths: u32) -> Rules {
    Rules {
        deaths,
        ..Rules::default()
    }
}

fn suspected_deaths(deaths: u32) -> Rules {
    Rules {
        deaths,
        suspicion: true,
        ..Rules::default()
    }
}

/// Declaring a place dead while it still runs multiplies the states, so the quick tier does without.
fn deaths_by_tier(deaths: u32) -> Rules {
    Rules {
        deaths,
        suspicion: full_tier(),
        ..Rules::default()
    }
}

/// Searches one program under each resilient protocol.
fn search_resilient(name: &str, places: PlaceId, body: &[Stmt], rules: Rules, expected: &[Sight]) {
    for protocol in RESILIENT {
        let program = Program::new(places, protocol, body);
        search(&format!("{name}, {protocol}"), [program], rules, expected);
    }
}

/// The Optimistic module's programs at 3 places, 3 levels and width 2, up to a number of remote
/// tasks. The body has two branches, each a finish or a remote task with two branches of its own.
/// Those on the last level are remote tasks, or finishes with nothing in them, which we leave out.
/// As in the module, each place sends to the others in turn.
fn published_size(protocol: Protocol, max_remote: u32) -> Vec<Program> {
    let branches = || {
        [false, true]
            .into_iter()
            .flat_map(|remote| (0..=2).map(move |n| (remote, n)))
    };
    let shapes = branches().flat_map(|first| branches().map(move |second| [first, second]));
    let program = |shape: [(bool, u32); 2]| {
        let mut sent = [0; 3];
        let mut next_target = |here: PlaceId| {
            sent[here as usize] += 1;
            (here + 2 - sent[here as usize] % 2) % 3
        };
        let body = shape.map(|(remote, leaves)| {
            let place = if remote { next_target(0) } else { 0 };
            let leaves: Vec<Stmt> = (0..leaves).map(|_| at(next_target(place), [])).collect();
            if remote {
                at(place, leaves)
            } else {
                finish(leaves)
            }
        });
        (sent.iter().sum::<u32>() <= max_remote).then(|| Program::new(3, protocol, &body))
    };
    shapes.filter_map(program).collect()
}

#[test]
fn executor_sample() {
    // The last task at place 2 stands for the statement that must not run.
    let body = [at(1, [at(2, [Fail, at(2, [])])]), at(3, [])];
    for protocol in PROTOCOLS {
        let expected: &[_] = if protocol == Protocol::Spmd {
            &[SpmdViolation]
        } else {
            &[]
        };
        let program = Program::new(4, protocol, &body);
        search(
            &format!("executor sample, {protocol}"),
            [program],
            deaths(0),
            expected,
        );
    }
}

/// Places report more than once, and tasks come home ahead of the reports that announce them.
#[test]
fn revisits() {
    let body = [at(
        1,
        [at(2, [at(1, [Fail]), at(0, [at(1, [])])]), at(1, [Fail])],
    )];
    let rules = Rules {
        batching: true,
        ..Rules::default()
    };
    for protocol in [Protocol::Default, Protocol::Place0, Protocol::Optimistic] {
        let expected: &[_] = if protocol == Protocol::Place0 {
            &[]
        } else {
            &[Batch]
        };
        let program = Program::new(3, protocol, &body);
        search(&format!("revisits, {protocol}"), [program], rules, expected);
    }
}

#[test]
fn any_protocol_nests_in_any_other() {
    let mut programs = Vec::new();
    for outer in PROTOCOLS {
        for middle in PROTOCOLS {
            for inner in PROTOCOLS {
                let inner = finish_with(inner, [at(1, [Fail])]);
                let middle = finish_with(middle, [at(2, [inner]), finish([]), Fail]);
                programs.push(Program::new(3, outer, &[at(1, [middle]), at(2, [])]));
            }
        }
    }
    search(
        "mixed nests",
        programs,
        Rules {
            eager_open: true,
            ..Rules::default()
        },
        &[],
    );
}

#[test]
fn published_size_without_deaths() {
    for protocol in PROTOCOLS {
        let programs = published_size(protocol, 6);
        search(
            &format!("published size, {protocol}"),
            programs,
            deaths(0),
            &[],
        );
    }
}

fn published_size_with(protocol: Protocol, dying: u32, quick_max: u32, full_max: u32) {
    let max = if full_tier() { full_max } else { quick_max };
    let name = format!("published size, at most {max} remote tasks, {protocol}");
    search(
        &name,
        published_size(protocol, max),
        deaths(dying),
        &[DroppedTask, Denial, Refusal],
    );
}

/// The full tier has all of the module's programs: none has more than six remote tasks.
#[test]
fn published_size_with_a_death_under_optimistic() {
    published_size_with(Protocol::Optimistic, 1, 3, 6);
}

#[test]
fn published_size_with_a_death_under_place0() {
    published_size_with(Protocol::Place0, 1, 3, 6);
}

#[test]
fn published_size_with_two_deaths() {
    for protocol in RESILIENT {
        published_size_with(protocol, 2, 2, 3);
    }
}

/// A place passes tasks on, reports its own end, and dies. Then so may the place that is asked.
#[test]
fn relay() {
    let body = [at(1, [at(2, [Fail]), at(2, [])])];
    for protocol in RESILIENT {
        let mut expected = vec![DroppedTask, Denial, Refusal];
        expected.extend((protocol == Protocol::Optimistic).then_some(DeathWhileAnswering));
        let program = Program::new(3, protocol, &body);
        search(
            &format!("relay, {protocol}"),
            [program],
            suspected_deaths(2),
            &expected,
        );
    }
}

/// A place reports twice, and either report may be lost alone.
#[test]
fn two_reports() {
    let body = [at(1, [Fail]), at(1, [at(2, []), Fail])];
    let rules = Rules {
        batching: true,
        ..suspected_deaths(1)
    };
    search_resilient("two reports", 3, &body, rules, &[DroppedTask]);
}

/// An orphan goes on spawning, at its dead home too.
#[test]
fn ghost() {
    let body = [at(1, [finish([at(2, [at(0, [Fail]), at(1, [])])])])];
    let expected = [
        Orphan,
        AdoptedFailure,
        DeathAmongOrphans,
        DroppedTask,
        Denial,
        Refusal,
    ];
    search_resilient("ghost", 3, &body, deaths_by_tier(2), &expected);
}

/// The innermost finish skips two local ancestors to name its parent. One is published, and one is
/// not even open.
#[test]
fn local_ancestors() {
    let unopened = finish([at(1, [finish([at(2, [Fail])])])]);
    let body = [at(1, [finish([at(0, [Fail]), unopened])])];
    search_resilient(
        "local ancestors",
        3,
        &body,
        deaths_by_tier(2),
        &[Orphan, AdoptedFailure],
    );
}

/// A task comes back to its finish's home and opens another, so parent and child die together.
#[test]
fn parent_at_the_same_home() {
    let body = [at(1, [finish([at(2, [at(1, [finish([at(0, [Fail])])])])])])];
    search_resilient(
        "same home",
        3,
        &body,
        deaths_by_tier(2),
        &[Orphan, AdoptedFailure],
    );
}

#[test]
fn ghost_of_a_ghost() {
    let nest = |inner: Vec<Stmt>| [at(1, [finish([at(2, [finish(inner)])])])];
    let expected = [
        OrphanOfOrphan,
        AdoptedFailure,
        DeathAmongOrphans,
        DroppedTask,
        Denial,
    ];
    let rules = if full_tier() {
        suspected_deaths(3)
    } else {
        deaths(2)
    };
    search_resilient(
        "ghost of a ghost",
        4,
        &nest(vec![at(3, [Fail])]),
        rules,
        &expected,
    );
    if full_tier() {
        let spawning = nest(vec![at(3, [at(0, [Fail])])]);
        search_resilient(
            "ghost of a ghost that spawns",
            4,
            &spawning,
            deaths(2),
            &expected,
        );
        let third = nest(vec![at(3, [finish([at(0, [Fail])])])]);
        search_resilient("three ghosts in a chain", 4, &third, deaths(3), &expected);
    }
}
