//! Random jobs, of 64 ranks and of a few. Each test also demands the situations that it is about.

use std::time::Duration;

use fastrand::Rng;
use finish_protocols::Protocol;

use crate::cluster::fuzz::{Sights, for_seeds, pick};
use crate::cluster::wire::sim::{Act, Fate, Plan, Report, run};

/// Every eighth job has 64 ranks. The rest have few, which makes them cheap and coincidences likely.
fn for_jobs(wanted: &[&str], case: impl Fn(&mut Rng, usize) -> Sights) {
    for_seeds(40, wanted, |rng| {
        let ranks = if rng.get_seed() % 8 == 0 {
            64
        } else {
            rng.usize(2..6)
        };
        case(rng, ranks)
    });
}

fn spared(plan: &Plan) -> Vec<usize> {
    (0..plan.ranks).filter(|&rank| !plan.dooms(rank)).collect()
}

/// Nobody took a rank for dead without cause, and all such ranks said goodbye.
pub(super) fn assert_only_the_doomed_die(plan: &Plan, report: &Report) {
    for rank in spared(plan) {
        let mark = report.books.marks.range([rank, 0]..[rank + 1, 0]).next();
        assert_eq!(mark, None, "{:?}", report.books.warnings);
        assert_eq!(report.fates[rank].0, Fate::Left, "rank {rank}");
    }
}

/// All packets between live ranks have come. Unless one of the two stalled, none waited for anything
/// like a time-out, whatever became of other ranks.
pub(super) fn assert_delivered(plan: &Plan, report: &Report) {
    let spared = spared(plan);
    let is_live = |pair: &[usize; 2]| pair.iter().all(|rank| spared.contains(rank));
    for (pair, owed) in report.books.owed.iter().filter(|(pair, _)| is_live(pair)) {
        assert_eq!(owed.len(), 0, "{pair:?}: packets never came");
        let stalls: Duration = pair.iter().map(|&rank| plan.stall_of(rank)).sum();
        let delay = report.books.delays[pair];
        assert!(
            delay < stalls + plan.timeout / 4,
            "{pair:?}: a packet took {delay:?}"
        );
    }
}

/// Every survivor knew of each death soon after the time-out, but for stalls of its own or rank 0's.
fn assert_noticed(plan: &Plan, report: &Report) {
    let spared = spared(plan);
    for &(time, actor, ref act) in &plan.acts {
        let victim = match *act {
            Act::Kill(victim) if victim == actor || spared.contains(&actor) => victim,
            Act::Stall(length) if length >= plan.timeout => actor,
            Act::Crash => actor,
            _ => continue,
        };
        assert_ne!(report.fates[victim].0, Fate::Left, "rank {victim} lives");
        // A rank that is only slow may put its act off.
        let slow = |rank| plan.stall_of(rank).min(plan.timeout);
        for &rank in &spared {
            let limit = time + slow(actor) + slow(0) + slow(rank) + plan.timeout.mul_f64(1.3);
            let mark = report.books.marks.get(&[victim, rank]);
            assert!(
                mark.is_some_and(|&mark| mark < limit),
                "rank {rank} heard of rank {victim} at {mark:?}"
            );
        }
    }
}

/// The run's sights, with the ways in which its ranks ended.
fn sights(report: Report) -> Sights {
    let name = |(fate, _): &(Fate, _)| match fate {
        Fate::Left | Fate::Crashed => None,
        Fate::Blown => Some("a fuse blows"),
        Fate::Failed(None) => Some("a rank exits when it is told to"),
        Fate::Failed(Some(error)) => {
            let causes = [
                "it has been declared dead",
                "rank 0 has not answered",
                "the job ends",
            ];
            causes.into_iter().find(|cause| error.contains(cause))
        }
    };
    report
        .fates
        .iter()
        .filter_map(name)
        .chain(report.sights)
        .collect()
}

fn plan_with_deaths(rng: &mut Rng, ranks: usize) -> Plan {
    let mut plan = Plan::random(rng, ranks);
    if rng.bool() {
        plan.add_stalls(rng, Plan::moment);
    }
    let (deaths, shared) = (
        pick(rng, &[1, ranks / 8 + 1, ranks * 3 / 4]),
        plan.moment(rng),
    );
    for victim in rng.choose_multiple(1..ranks, deaths) {
        let time = if rng.bool() { shared } else { plan.moment(rng) };
        plan.add_death(rng, time, victim);
    }
    plan.add(plan.timeout * 6, 0, Act::End);
    plan
}

#[test]
fn slow_ranks_lose_nothing_and_are_not_declared_dead() {
    let wanted = [
        "a peer keeps most of its buffers",
        "a frame is overtaken",
        "a part has several pieces",
    ];
    for_jobs(&wanted, |rng, ranks| {
        let mut plan = Plan::random(rng, ranks);
        plan.protocol = pick(rng, &[Protocol::Default, Protocol::Optimistic]);
        plan.add_stalls(rng, Plan::moment);
        plan.add(plan.timeout.mul_f64(3.5), 0, Act::End);
        let report = run(&plan, rng);
        assert_only_the_doomed_die(&plan, &report);
        assert_delivered(&plan, &report);
        sights(report)
    });
}

#[test]
fn all_notice_a_death_and_it_costs_the_living_nothing() {
    let wanted = [
        "a matched frame is never received",
        "a transfer is cut off",
        "a send fails",
        "a fuse blows",
        "it has been declared dead",
        "a rank exits when it is told to",
    ];
    for_jobs(&wanted, |rng, ranks| {
        let plan = plan_with_deaths(rng, ranks);
        let report = run(&plan, rng);
        assert_only_the_doomed_die(&plan, &report);
        assert_delivered(&plan, &report);
        assert_noticed(&plan, &report);
        sights(report)
    });
}

#[test]
fn a_job_ends_whatever_dies_around_its_goodbyes() {
    let wanted = [
        "a death is declared after the goodbye",
        "a rank dies unnoticed after its goodbye",
    ];
    for_jobs(&wanted, |rng, ranks| {
        let mut plan = Plan::random(rng, ranks);
        let end = plan.timeout;
        let near_the_end = move |plan: &Plan, rng: &mut Rng| match rng.u8(..4) {
            0 => plan.moment(rng),
            _ => plan.just_after(rng, end - plan.conditions.latency),
        };
        plan.add(end, 0, Act::End);
        plan.add_stalls(rng, near_the_end);
        let deaths = ranks / 4 + rng.usize(..2);
        for victim in rng.choose_multiple(1..ranks, deaths) {
            let time = near_the_end(&plan, rng);
            plan.add_death(rng, time, victim);
        }
        let mut report = run(&plan, rng);
        assert_only_the_doomed_die(&plan, &report);
        for (rank, (fate, time)) in report.fates.iter().enumerate() {
            assert!(
                *time < end * 5 + Duration::from_secs(1),
                "rank {rank} stays until {time:?}"
            );
            match report.books.marks.get(&[rank, 0]) {
                Some(&mark) if mark > end => report.sights.insert(wanted[0]),
                None if *fate == Fate::Crashed => report.sights.insert(wanted[1]),
                _ => false,
            };
        }
        sights(report)
    });
}

#[test]
fn a_death_that_a_job_cannot_survive_ends_every_rank_and_is_named() {
    let wanted = [
        "rank 0 has not answered",
        "the job ends",
        "a rank exits when it is told to",
    ];
    for_jobs(&wanted, |rng, ranks| {
        let mut plan = Plan::random(rng, ranks);
        plan.add_stalls(rng, Plan::moment);
        let victim = if rng.bool() { 0 } else { rng.usize(1..ranks) };
        let time = plan.moment(rng);
        if victim == 0 {
            plan.add_amid_traffic(rng, time, 0, Act::Crash);
        } else {
            plan.protocol = pick(rng, &[Protocol::Default, Protocol::Spmd]);
            plan.add_death(rng, time, victim);
        }
        let report = run(&plan, rng);
        for (rank, (fate, time)) in report.fates.iter().enumerate() {
            assert!(
                *time < plan.timeout * 6 + Duration::from_secs(1),
                "rank {rank} stays until {time:?}"
            );
            let error = match fate {
                _ if rank == victim => continue,
                Fate::Failed(error) => error.as_deref().unwrap_or_default(),
                _ => panic!("rank {rank}: {fate:?}"),
            };
            let must_name = victim == 0 || rank == 0;
            assert!(
                !must_name || error.contains(&format!("rank {victim} ")),
                "rank {rank}: {error}"
            );
        }
        sights(report)
    });
}

#[test]
fn a_seed_decides_the_whole_run() {
    let play = |seed| {
        let rng = &mut Rng::with_seed(seed);
        run(&plan_with_deaths(rng, 8), rng)
    };
    assert!(play(1) == play(1) && play(1) != play(2));
}
