//! `Scope::cancel` and `Scope::is_cancelled`.

use std::sync::Barrier;

use async_finish::{Scope, at, blocking, finish, here, join, kill, parallel, places, try_finish};

use crate::common::sync::{Counter, Gate, OnDrop, counters, gates};
use crate::common::*;
use crate::{die_at, distant, single_file};

/// Spawns 100 tasks at every place, which count their runs and their drops.
fn spawn_everywhere<'s>(s: &Scope<'s>, [ran, dropped]: &'s [Counter; 2]) {
    for place in places().flat_map(|place| [place; 100]) {
        let token = dropped.token();
        s.async_at(place, move |_| (ran.bump(), drop(token)).0);
    }
}

fn counts(counters: &[Counter; 2]) -> [usize; 2] {
    counters.each_ref().map(Counter::get)
}

#[test]
fn queued_and_later_tasks_are_dropped_at_all_places_and_running_ones_are_told() {
    run_under(&ALL, single_file(3), |_, _| {
        let (fates, told) = (counters(), Counter::default());
        let meeting = Barrier::new(3);
        let value = finish(|s| {
            for place in [P1, P2] {
                s.async_at(place, |s| {
                    assert!(!s.is_cancelled());
                    meeting.wait();
                    meeting.wait();
                    assert!(s.is_cancelled());
                    s.spawn(|_| panic!("spawned too late"));
                    told.bump();
                });
            }
            meeting.wait();
            spawn_everywhere(s, &fates);
            s.cancel();
            spawn_everywhere(s, &fates);
            meeting.wait();
            "the body's value"
        });
        assert_eq!(value, "the body's value");
        assert_eq!((counts(&fates), told.get()), ([0, 600], 2));
    });
}

#[test]
fn a_remote_task_can_cancel_tasks_that_are_in_transit() {
    run_under(&ALL, distant(2).detect_blocking(false), |_, _| {
        let ([started, sent, cancelled], fates) = (gates(), counters());
        finish(|s| {
            s.async_at(P1, |s| {
                started.open();
                sent.wait();
                s.cancel();
                s.cancel();
                cancelled.open();
            });
            started.wait();
            spawn_everywhere(s, &fates);
            sent.open();
            cancelled.wait();
        });
        assert_eq!(counts(&fates), [0, 200]);
    });
}

#[test]
fn an_endless_search_ends_when_many_tasks_cancel_it() {
    fn search<'s>(s: &Scope<'s>, counters @ [spawned, dropped]: &'s [Counter; 2]) {
        if dropped.get() > 3000 {
            s.cancel();
        }
        for _ in 0..2 {
            spawned.bump();
            let token = dropped.token();
            s.spawn(move |s| (search(s, counters), drop(token)).0);
        }
    }
    run_under(&ALL, pool(3, 2), |_, _| {
        let tasks = counters();
        finish(|s| places().for_each(|place| s.async_at(place, |s| search(s, &tasks))));
        let [spawned, dropped] = counts(&tasks);
        assert!(spawned == dropped && dropped > 3000, "{spawned}, {dropped}");
    });
}

#[test]
fn finishes_inside_a_cancelled_one_run_in_full() {
    run_under(&ALL, pool(2, 2), |_, _| {
        let fates = counters();
        finish(|s| {
            s.async_at(P1, |outer| {
                finish(|inner| {
                    spawn_everywhere(inner, &fates);
                    outer.cancel();
                    assert!(!inner.is_cancelled());
                });
                finish(|later| spawn_everywhere(later, &fates));
                assert_eq!(join(here, || at(P0, here)), (P1, P0));
                assert_eq!(parallel(0..99).map_reduce(|_| 1, |a, b| a + b), Some(99));
            });
        });
        assert_eq!(counts(&fates), [400, 400]);
    });
}

#[test]
fn finishes_around_beside_and_after_a_cancelled_one_run_in_full() {
    run_under(&ALL, pool(2, 2), |_, _| {
        let (kept, cancelled) = (counters(), counters());
        finish(|outer| {
            outer.async_at(P1, |_| finish(|beside| spawn_everywhere(beside, &kept)));
            finish(|inner| {
                inner.cancel();
                spawn_everywhere(inner, &cancelled);
                spawn_everywhere(outer, &kept);
            });
            assert!(!outer.is_cancelled());
        });
        finish(|after| spawn_everywhere(after, &kept));
        assert_eq!((counts(&kept), counts(&cancelled)), ([600, 600], [0, 200]));
    });
}

#[test]
fn the_end_of_one_cancellation_leaves_another_in_force() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let fates = counters();
        finish(|s| {
            s.cancel();
            finish(|inner| (0..3).for_each(|_| inner.cancel()));
            spawn_everywhere(s, &fates);
        });
        assert_eq!(counts(&fates), [0, 200]);
    });
}

#[test]
fn cancelling_hides_no_panic_even_of_a_dropped_task() {
    run_under(&ALL, pool(2, 1), |_, _| {
        let cancelled = Gate::default();
        let result = try_finish(|s| {
            s.async_at(P1, |s| {
                s.cancel();
                cancelled.open();
                panic!("a task");
            });
            blocking(|| cancelled.wait());
            for place in places() {
                let bomb = OnDrop::new(|| panic!("its drop"));
                s.async_at(place, move |_| std::mem::forget(bomb));
            }
        });
        let expected = [(P0, "its drop"), (P1, "a task"), (P1, "its drop")];
        assert_eq!(
            failures(result),
            expected.map(|(place, text)| panicked(place, text))
        );
    });
}

#[test]
fn cancelling_hides_no_death() {
    run_under(&RESILIENT, distant(3), |_, _| {
        let fates = counters();
        kill(P1).unwrap();
        let result = try_finish(|s| {
            s.cancel();
            spawn_everywhere(s, &fates);
        });
        assert_eq!(
            (failures(result), counts(&fates)),
            (vec![died(P1)], [0, 300])
        );
    });
}

#[test]
fn a_task_at_a_dead_place_cancels_nothing() {
    run_under(&RESILIENT, pool(2, 1), |_, _| {
        let [tried, ran] = gates();
        let result = try_finish(|s| {
            s.async_at(P1, |s| {
                die_at(P1);
                s.cancel();
                tried.open();
            });
            blocking(|| tried.wait());
            s.spawn(|_| ran.open());
        });
        assert_eq!((failures(result), ran.is_open()), (vec![died(P1)], true));
    });
}
