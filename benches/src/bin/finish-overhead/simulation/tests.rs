//! Times that can be worked out by hand, with one cost at a time.

use std::time::Duration;

use super::*;

const FREE: Costs = Costs {
    send: 0.0,
    handle: 0.0,
    store: 0.0,
    frame: 0.0,
    byte: 0.0,
    task: 0.0,
    finish: 0.0,
    kill: 0.0,
};

fn run(costs: Costs, places: usize, latency: u64, protocol: Protocol, case: Case) -> Sample {
    let (latency, home) = (Duration::from_nanos(latency), places / 2);
    let setting = Setting {
        places,
        latency,
        home,
    };
    sample(costs, setting, protocol, case).unwrap()
}

fn fan_out(costs: Costs, protocol: Protocol) -> Sample {
    run(costs, 101, 0, protocol, Case::Pattern(Pattern::FanOut))
}

#[test]
fn latency_is_paid_for_each_message_in_a_chain() {
    let hops = |protocol, case| run(FREE, 8, 1000, protocol, case).nanos / 1000.0;
    let single = Case::Pattern(Pattern::Single);
    assert_eq!(hops(Protocol::Default, single), 2.0);
    assert_eq!(hops(Protocol::Optimistic, single), 5.0);
    assert_eq!(hops(Protocol::Place0, single), 7.0);
    assert_eq!(hops(Protocol::Spmd, Case::Pattern(Pattern::Ring)), 16.0);
    assert_eq!(hops(Protocol::Place0, Case::Recovery), 2.0);
}

#[test]
fn a_place_does_one_thing_at_a_time() {
    let time = |costs| fan_out(costs, Protocol::Default).nanos;
    // The last task's report is sent after all the tasks, and the first is handled after one.
    assert_eq!(time(Costs { send: 1.0, ..FREE }), 101.0);
    assert_eq!(
        time(Costs {
            handle: 1.0,
            ..FREE
        }),
        101.0
    );
    assert_eq!(time(Costs { frame: 1.0, ..FREE }), 200.0);
}

#[test]
fn the_store_is_a_queue() {
    let costs = Costs { store: 1.0, ..FREE };
    assert_eq!(fan_out(costs, Protocol::Default).nanos, 0.0);
    // A transit and an end for each task, and the body's end.
    let optimistic = fan_out(costs, Protocol::Optimistic);
    assert!(
        (201.0..=202.0).contains(&optimistic.nanos),
        "{optimistic:?}"
    );
    let (busiest, share) = optimistic.traffic.unwrap().busiest.unwrap();
    assert_eq!((busiest, (share * optimistic.messages).round()), (0, 403.0));
}

#[test]
fn each_byte_is_paid_for_at_both_ends() {
    let costs = Costs { byte: 1.0, ..FREE };
    let single = run(
        costs,
        2,
        0,
        Protocol::Default,
        Case::Pattern(Pattern::Single),
    );
    assert!(single.nanos > 0.0);
    assert_eq!(single.nanos, 2.0 * single.traffic.unwrap().bytes);
}

/// Each task and each end needs a frame, but the home's 100 transits and their grants take just a few.
#[test]
fn messages_for_one_place_share_frames() {
    let frames = fan_out(Costs { frame: 1.0, ..FREE }, Protocol::Optimistic).nanos;
    assert!((100.0..120.0).contains(&frames), "{frames}");
}
