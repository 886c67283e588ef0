//! A mistake gets a message that names the value and what is allowed, and loses no task.

use std::time::Duration;

use async_finish::{Place, Protocol, at, here, try_at, try_finish};

use crate::common::sync::counters;
use crate::common::*;

#[test]
fn bad_settings_are_named() {
    let two_hours = Duration::from_secs(7200);
    let cases = [
        (pool(0, 1), ["places is 0", "1 to 4096"]),
        (pool(4097, 1), ["places is 4097", "1 to 4096"]),
        (pool(1, 0), ["workers_per_place is 0", "at least 1"]),
        (
            pool(1, 4).max_threads_per_place(3),
            ["max_threads_per_place is 3", "which is 4"],
        ),
        (pool(1, 513), ["max_threads_per_place is 512", "513"]),
        (pool(1, 1).stack_size(100), ["stack_size is 100", "65536"]),
        (pool(1, 1).latency(two_hours), ["latency is 7200s", "3600s"]),
    ];
    for (builder, parts) in cases {
        assert_mentions(&builder.clone().build().unwrap_err().to_string(), &parts);
        assert_mentions(&builder.build_global().unwrap_err().to_string(), &parts);
    }
}

#[test]
fn extreme_but_valid_settings_work() {
    let builders = [
        pool(2, 1).max_threads_per_place(1),
        pool(2, 1).max_threads_per_place(usize::MAX),
        pool(2, 1).keep_alive(Duration::ZERO),
        pool(2, 1).keep_alive(Duration::MAX),
        pool(2, 1).stack_size(64 << 10),
        pool(2, 1).latency(Duration::from_nanos(1)),
        pool(300, 1),
    ];
    for builder in builders {
        let value = run(builder, |_| at(P1, || at(P0, || at(P1, || fib(10)))));
        assert_eq!(value, 55);
    }
}

#[test]
fn a_place_out_of_range_fails_the_spawner_and_loses_no_task() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let [ran, dropped] = &counters();
        let result = try_finish(|s| {
            s.spawn(|_| ran.bump());
            s.async_at(P1, |_| ran.bump());
            let token = dropped.token();
            s.async_at(P2, move |_| {
                ran.bump();
                drop(token);
            });
        });
        let message = "place 2 is out of range: this runtime has places 0 to 1";
        assert_eq!(failures(result), [panicked(P0, message)]);
        assert_eq!((ran.get(), dropped.get()), (2, 1));
    });
}

#[test]
fn every_use_of_a_place_checks_its_range() {
    run(pool(2, 1).protocol(Protocol::Place0), |runtime| {
        // The large ones would be valid if they were cut down to a narrower type.
        for index in [2, (1 << 16) + 1, usize::MAX / 2 + 2] {
            let place = Place::new(index);
            let messages: [String; 4] = [
                payload_of(|| at(place, here)),
                payload_of(|| try_at(place, here)),
                payload_of(|| place.is_dead()),
                runtime.kill(place).unwrap_err().to_string(),
            ];
            for message in messages {
                assert_mentions(&message, &[&place.to_string(), "0 to 1"]);
            }
        }
        assert_eq!(at(P1, here), P1);
    });
}

#[test]
#[should_panic(expected = "RUSTFLAGS=\"--cfg loom\" or RUSTFLAGS=\"--cfg shuttle\"")]
fn a_model_without_an_engine_says_how_to_get_one() {
    async_finish::check::Model::new().run(|| ());
}

#[test]
#[should_panic(expected = "schedules is 0")]
fn a_model_of_no_schedules_is_refused() {
    let _ = async_finish::check::Model::new().schedules(0);
}
