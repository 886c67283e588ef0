//! Jobs that are too particular for chance to find often.

use std::time::Duration;

use fastrand::Rng;

use super::jobs::{assert_delivered, assert_only_the_doomed_die};
use crate::cluster::wire::sim::{Act, Fate, Plan, Report, Shape, run};

fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

/// Plays acts at these seconds, which the ranks that they spare must come through unharmed.
fn survives(mut plan: Plan, acts: impl IntoIterator<Item = (f64, usize, Act)>) -> Report {
    (acts.into_iter()).for_each(|(time, rank, act)| plan.add(seconds(time), rank, act));
    let report = run(&plan, &mut Rng::with_seed(0));
    assert_only_the_doomed_die(&plan, &report);
    report
}

#[test]
fn a_stall_may_begin_just_before_a_heartbeat_and_last_nearly_the_time_out() {
    for (slow, start) in [(0, 2.49), (1, 2.49)] {
        let acts = [
            // Ranks beat together until one is held up.
            (1.2, 1 - slow, Act::Stall(seconds(0.1))),
            (start, slow, Act::Stall(seconds(9.99))),
            (30.0, 0, Act::End),
        ];
        survives(Plan::plain(2), acts);
    }
}

#[test]
fn a_rank_is_not_judged_while_its_heartbeat_waits_to_be_read() {
    let acts = [
        (1.2, 0, Act::Stall(seconds(0.1))),
        (2.49, 2, Act::Stall(seconds(9.99))),
        // Rank 0 wakes to its next beat with rank 2's frame behind those of rank 1.
        (12.0, 0, Act::Stall(seconds(1.0))),
        (12.1, 1, Act::Send(0, Shape::Medium, 20)),
        (30.0, 0, Act::End),
    ];
    survives(Plan::plain(3), acts);
}

#[test]
fn a_job_that_is_stopped_whole_for_longer_than_the_time_out_goes_on() {
    let mut plan = Plan::plain(64);
    for rank in 0..plan.ranks {
        plan.add(
            seconds(3.0),
            rank,
            Act::Stall(seconds(15.0 + rank as f64 / 32.0)),
        );
    }
    plan.add(seconds(30.0), 0, Act::End);
    let report = run(&plan, &mut Rng::with_seed(0));
    assert!(report.books.marks.is_empty());
    assert!(report.fates.iter().all(|(fate, _)| *fate == Fate::Left));
}

#[test]
fn a_goodbye_waits_for_a_rank_0_that_is_slow() {
    let acts = [
        (1.0, 1, Act::Stall(seconds(1.0))),
        (1.5, 0, Act::End),
        (1.6, 0, Act::Stall(seconds(5.0))),
        // This fills the window, so the goodbye has to wait behind it.
        (1.7, 1, Act::Send(0, Shape::Medium, 60)),
    ];
    let report = survives(Plan::plain(2), acts);
    assert!(report.books.owed[&[1, 0]].is_empty());
}

#[test]
fn a_goodbye_does_not_wait_for_ever_for_a_rank_0_that_is_dead() {
    for reports_crashes in [false, true] {
        let mut plan = Plan::plain(2);
        (plan.timeout, plan.conditions.reports_crashes) = (Duration::MAX, reports_crashes);
        let acts = [
            (1.0, 1, Act::Stall(seconds(1.0))),
            (1.5, 0, Act::End),
            (1.6, 0, Act::Stall(seconds(1.0))),
            (1.7, 1, Act::Send(0, Shape::Medium, 60)),
            (2.6, 0, Act::Crash),
        ];
        let report = survives(plan, acts);
        assert!(report.fates[1].1 < seconds(15.0));
    }
}

#[test]
fn with_no_time_out_the_dead_hold_up_neither_the_living_nor_the_end() {
    let mut plan = Plan::plain(64);
    (plan.timeout, plan.conditions.eager_limit) = (Duration::MAX, 2048);
    for victim in 16..64 {
        let neighbour = victim % 16;
        plan.add(
            seconds(1.0),
            victim,
            Act::Send(neighbour, Shape::Medium, 30),
        );
        plan.add(seconds(1.0001), victim, Act::Crash);
        plan.add(
            seconds(2.0),
            neighbour,
            Act::Send(victim, Shape::Medium, 50),
        );
        plan.add(
            seconds(3.0),
            neighbour,
            Act::Send((victim + 1) % 16, Shape::Large, 3),
        );
    }
    plan.add(seconds(4.0), 0, Act::End);
    let report = run(&plan, &mut Rng::with_seed(0));
    assert_only_the_doomed_die(&plan, &report);
    assert_delivered(&plan, &report);
    assert!(report.sights.contains("a matched frame is never received"));
    assert!(report.fates.iter().all(|&(_, time)| time < seconds(17.0)));
}

/// Heartbeats are 1.25 s apart.
#[test]
fn what_nobody_waits_for_leaves_with_the_next_packet_or_heartbeat() {
    let acts = [
        (1.45, 0, Act::Send(1, Shape::Free, 3)),
        (1.45, 0, Act::Send(2, Shape::Free, 3)),
        (2.0, 0, Act::Send(2, Shape::Tiny, 1)),
        (1.45, 0, Act::Send(3, Shape::Free, 128)),
        (30.0, 0, Act::End),
    ];
    let report = survives(Plan::plain(4), acts);
    let tenths = |to| report.books.delays[&[0, to]].as_millis() / 100;
    assert_eq!([1, 2, 3].map(tenths), [10, 5, 0]);
    assert!(report.books.owed.values().all(|owed| owed.is_empty()));
}
