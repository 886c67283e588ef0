//! Guarantee 8, the protocol decides: messages, latency, records, and SPMD's rule.

use std::panic::{self, AssertUnwindSafe};
use std::time::{Duration, Instant};

use async_finish::{Protocol, Runtime, at, finish, finish_with, here, join, places, try_finish};

use crate::common::sync::{Counter, Gate, counters, gates};
use crate::common::*;

/// The messages of one finish that sends one task to each of `n` other places.
fn fan_out(runtime: &Runtime, protocol: Protocol, n: u64) -> u64 {
    let before = runtime.stats().messages;
    finish_with(protocol, |s| {
        for place in places().filter(|&place| place != here()).take(n as usize) {
            s.async_at(place, |_| ());
        }
    })
    .unwrap();
    await_no_records(runtime);
    runtime.stats().messages - before
}

/// As documented on `Protocol`.
fn cost(protocol: Protocol, n: u64) -> u64 {
    match protocol {
        Protocol::Place0 => 6 * n + 2,
        Protocol::Optimistic => 4 * n + 2 + n,
        _ => 2 * n,
    }
}

#[test]
fn a_fan_out_costs_the_documented_messages() {
    run_under(&ALL, pool(9, 1), |runtime, protocol| {
        for n in [1, 2, 8] {
            assert_eq!(fan_out(runtime, protocol, n), cost(protocol, n), "n = {n}");
        }
    });
}

#[test]
fn finish_with_picks_the_protocol_unless_the_runtime_is_resilient() {
    run_under(&ALL, pool(4, 1), |runtime, own| {
        for asked in ALL {
            let used = if own.is_resilient() { own } else { asked };
            assert_eq!(fan_out(runtime, asked, 3), cost(used, 3), "{asked}");
        }
    });
}

#[test]
fn local_descendants_of_a_remote_task_cost_no_message() {
    run_under(&ALL, pool(2, 2), |runtime, protocol| {
        finish(|s| {
            s.async_at(P1, |s| {
                (0..100).for_each(|_| s.spawn(|_| assert_eq!(fib(5), 5)));
            });
        });
        await_no_records(runtime);
        assert_eq!(runtime.stats().messages, cost(protocol, 1));
    });
}

#[test]
fn a_local_finish_sends_no_message_and_holds_no_record() {
    // A single message between places would outlast the deadline.
    let builder = pool(2, 2).latency(Duration::from_secs(3600));
    run_under(&ALL, builder, |runtime, _| {
        for asked in ALL {
            let result = finish_with(asked, |s| {
                s.spawn(|_| assert_eq!(join(|| fib(12), || at(P0, here)), (144, P0)));
                s.async_at(here(), |_| panic!("local"));
                runtime.stats().finish_records
            });
            assert_eq!(failures(result), [panicked(P0, "local")]);
            let records = finish_with(asked, |s| {
                s.async_at(here(), |_| ());
                runtime.stats().finish_records
            });
            assert_eq!(records.unwrap(), 0);
        }
        assert_eq!(runtime.stats().messages, 0);
    });
}

#[test]
fn a_remote_finish_holds_records_while_it_is_open() {
    run_under(&ALL, pool(2, 1), |runtime, _| {
        assert!(at(P1, || runtime.stats().finish_records) >= 2);
    });
}

/// A counter shared between places would let the finish return as soon as the task ends.
#[test]
fn a_finish_is_released_only_when_the_report_arrives() {
    const LATENCY: Duration = Duration::from_millis(30);
    run_under(&ALL, pool(2, 1).latency(LATENCY), |_, _| {
        let sent = Instant::now();
        let ran = at(P1, Instant::now);
        let (back, out) = (ran.elapsed(), ran - sent);
        assert!(out >= LATENCY && back >= LATENCY, "{out:?}, {back:?}");
    });
}

#[test]
fn all_to_all_traffic_is_counted_exactly() {
    for latency in [Duration::ZERO, Duration::from_micros(200)] {
        run_under(&UNCONFINED, pool(4, 2).latency(latency), |_, _| {
            for _ in 0..20 {
                let arrived = Counter::default();
                finish(|s| {
                    for first in places() {
                        s.async_at(first, |s| {
                            places().for_each(|second| s.async_at(second, |_| arrived.bump()));
                        });
                    }
                });
                assert_eq!(arrived.get(), 16);
            }
        });
    }
}

#[test]
fn the_four_protocols_nest_in_any_order() {
    run(pool(3, 1), |_| {
        for (outer, inner) in ALL.into_iter().flat_map(|a| ALL.map(|b| (a, b))) {
            let arrived = Counter::default();
            let inner_finish = || {
                finish_with(inner, |s| {
                    places().for_each(|place| s.async_at(place, |_| arrived.bump()));
                })
            };
            finish_with(outer, |s| {
                places().for_each(|place| s.async_at(place, |_| inner_finish().unwrap()));
            })
            .unwrap();
            assert_eq!(arrived.get(), 9, "{inner} in {outer}");
        }
    });
}

#[test]
fn protocols_move_while_every_worker_of_place_0_is_held() {
    let builder = pool(3, 1).max_threads_per_place(1).detect_blocking(false);
    run_under(&ALL, builder, |_, _| {
        let [held, done] = gates();
        finish(|s| {
            s.async_at(P1, |_| {
                held.wait();
                assert_eq!(at(P2, here), P2);
                done.open();
            });
            held.open();
            done.wait();
        });
    });
}

#[test]
fn an_spmd_violation_ends_the_task_at_that_statement() {
    run_under(&ALL, pool(3, 1), |_, _| {
        for target in [P0, P2] {
            let [before, child, dropped, after] = &counters();
            let result = finish_with(Protocol::Spmd, |s| {
                s.async_at(P1, |s| {
                    s.spawn(|s| {
                        before.bump();
                        let token = dropped.token();
                        s.async_at(target, move |_| {
                            child.bump();
                            drop(token);
                        });
                        after.bump();
                    });
                });
            });
            assert_eq!(failures(result), [violated(P1)]);
            let counts = [before, child, dropped, after].map(Counter::get);
            assert_eq!(counts, [1, 0, 1, 0]);
        }
    });
}

#[test]
fn an_spmd_violation_is_reported_even_if_the_task_catches_it() {
    run(pool(2, 1).protocol(Protocol::Spmd), |_| {
        let result = try_finish(|s| {
            s.async_at(P1, |s| {
                let spawn_home = AssertUnwindSafe(|| s.async_at(P0, |_| ()));
                panic::catch_unwind(spawn_home).unwrap_err();
            });
        });
        assert_eq!(failures(result), [violated(P1)]);
    });
}

#[test]
fn an_spmd_violation_passes_through_inner_finishes_with_their_failures() {
    run(pool(2, 1).protocol(Protocol::Spmd), |_| {
        let went_on = Gate::default();
        let result = try_finish(|s| {
            s.async_at(P1, |outer| {
                let _ = try_finish(|inner| {
                    inner.spawn(|_| panic!("inner"));
                    outer.async_at(P0, |_| ());
                });
                went_on.open();
            });
        });
        assert_eq!(failures(result), [violated(P1), panicked(P1, "inner")]);
        assert!(!went_on.is_open());
    });
}

#[test]
fn spmd_allows_local_spawns_home_spawns_and_inner_finishes() {
    run_under(&ALL, pool(3, 1), |_, _| {
        let ran = Counter::default();
        finish_with(Protocol::Spmd, |s| {
            s.spawn(|s| {
                s.async_at(P1, |s| {
                    s.async_at(here(), |_| ran.bump());
                    finish(|s| s.async_at(P2, |_| ran.bump()));
                    at(P0, || ran.bump());
                });
            });
        })
        .unwrap();
        assert_eq!(ran.get(), 3);
    });
}
