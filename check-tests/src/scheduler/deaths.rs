//! Whenever places die, every wait ends, and a result is whole unless it says otherwise.

use std::panic::{self, AssertUnwindSafe};

use async_finish::{
    Atomic, Clock, FailureKind, Finish, FinishError, Place, blocking, finish, join, places,
    resilient_map, try_finish,
};

use super::check;
use super::limits::Gauge;
use super::props::{Count, mortal_places, run};
use super::trees::nest;

/// Whether nothing was lost. Any failure is the death of a place.
#[track_caller]
fn is_whole<T>(result: Result<T, FinishError>) -> bool {
    let failures = result.as_ref().err().map_or(&[][..], FinishError::failures);
    for failure in failures {
        let is_death = failure.kind() == FailureKind::DeadPlace && failure.place().is_dead();
        assert!(is_death, "{failure}");
    }
    result.is_ok()
}

#[test]
fn a_tree_is_whole_or_reports_a_death() {
    check(2, |rng| {
        let (size, done) = (rng.usize(10..30), Count::default());
        run(mortal_places(rng), || {
            let result = try_finish(|_| nest(rng.fork(), size, &done));
            assert!(done.get() == size && result.is_ok() || !is_whole(result));
        });
    });
}

#[test]
fn lost_items_are_mapped_again() {
    check(3, |rng| {
        let items = Vec::from_iter(0..rng.usize(5..30));
        let results = run(mortal_places(rng), || resilient_map(&items, |&item| item));
        assert_eq!(results.unwrap(), items);
    });
}

#[test]
fn a_future_gives_its_value_or_the_death() {
    check(2, |rng| {
        run(mortal_places(rng), || {
            is_whole(try_finish(|s| {
                let ask = |(n, place)| {
                    let inner = move || finish(|s| s.future_at(Place::new(1), move |_| n).wait());
                    (n, s.future_at(place, move |_| inner()))
                };
                for (n, handle) in Vec::from_iter((0..8).zip(places().cycle()).map(ask)) {
                    let value = handle.wait().and_then(|inner| inner);
                    assert!(matches!(value, Ok(value) if value == n) || !is_whole(value));
                }
            }));
        });
    });
}

#[test]
fn a_dead_place_gives_its_permits_back() {
    check(2, |rng| {
        let (limit, gauge) = (rng.usize(1..4), &Gauge::default());
        run(mortal_places(rng), || {
            let result = Finish::new().limit(limit).run(|s| {
                for place in places().cycle().take(12) {
                    s.async_at(place, move |_| gauge.within(limit, || blocking(|| ())));
                }
            });
            assert!(gauge.done.get() == 12 && result.is_ok() || !is_whole(result));
        });
    });
}

#[test]
fn a_death_ends_the_waits_of_its_place() {
    check(2, |rng| {
        let flag = &Atomic::new(false);
        run(mortal_places(rng), || {
            is_whole(try_finish(|s| {
                let clock = Clock::new();
                for place in places() {
                    let mut clock = clock.register();
                    s.async_at(place, move |_| {
                        clock.advance();
                        flag.when(|&flag| flag, |_| ());
                        clock.advance();
                    });
                }
                drop(clock);
                flag.atomic(|flag| *flag = true);
            }));
        });
    });
}

/// A second panic would end the process, so the destructor's join must return though its place dies.
#[test]
fn a_destructor_s_join_outlives_a_death() {
    struct CleanUp<'c>(&'c Count);

    impl Drop for CleanUp<'_> {
        fn drop(&mut self) {
            let _open = self.0.hold();
            let halves = join(|| join(|| 1, || 2), || join(|| 3, || 4));
            assert_eq!(halves, ((1, 2), (3, 4)));
        }
    }

    check(1, |rng| {
        let open = Count::default();
        let task = || {
            let _clean_up = CleanUp(&open);
            panic!("planned");
        };
        run(mortal_places(rng), || {
            is_whole(try_finish(|s| {
                for place in places().skip(1) {
                    s.async_at(place, |_| {
                        assert!(panic::catch_unwind(AssertUnwindSafe(task)).is_err())
                    });
                }
            }));
        });
        assert_eq!(open.get(), 0);
    });
}
