//! A limit is never passed, and never keeps a task from running.

use async_finish::{Finish, blocking, is_cancelled, parallel, pipeline, places};

use super::check;
use super::props::{Count, Latch, builder, run, several_places};

/// Counts the tasks that are under way, and those that are done.
#[derive(Default)]
pub(super) struct Gauge {
    busy: Count,
    pub(super) done: Count,
}

impl Gauge {
    pub(super) fn within(&self, limit: usize, work: impl FnOnce()) {
        let hold = self.busy.hold();
        assert!(hold.1 <= limit, "{} tasks under a limit of {limit}", hold.1);
        work();
        self.done.add();
    }
}

#[test]
fn a_limit_holds_over_all_places() {
    check(0, |rng| {
        let (limit, tasks, gauge) = (rng.usize(1..5), rng.usize(5..20), &Gauge::default());
        let result = run(several_places(rng), || {
            Finish::new().limit(limit).run(|s| {
                for place in places().cycle().take(tasks) {
                    s.async_at(place, move |s| {
                        let child = move |_: &_| gauge.within(limit, || blocking(|| ()));
                        gauge.within(limit, || s.spawn(child));
                    });
                }
            })
        });
        assert!(result.is_ok(), "{result:?}");
        assert_eq!(gauge.done.get(), 2 * tasks);
    });
}

/// They block without saying so, and there are more of them than the allowance.
#[test]
fn a_limit_is_filled() {
    check(0, |rng| {
        let (limit, is_loop) = (rng.usize(2..8), rng.bool());
        let (latch, gauge) = (Latch::new(limit), Gauge::default());
        let item = || gauge.within(limit, || latch.meet());
        run(builder(rng), || match is_loop {
            true => parallel(0..limit).limit(limit).for_each(|_| item()),
            false => (Finish::new().limit(limit))
                .run(|s| (0..limit).for_each(|_| s.spawn(|_| item())))
                .unwrap(),
        });
    });
}

#[test]
fn a_waiter_lends_its_permit_to_its_future() {
    check(0, |rng| {
        let (limit, tasks, done) = (rng.usize(1..3), rng.usize(2..8), &Count::default());
        let result = run(several_places(rng), || {
            Finish::new().limit(limit).run(|s| {
                for place in places().cycle().take(tasks) {
                    s.spawn(move |s| _ = s.future_at(place, |_| done.add()).wait().unwrap());
                }
            })
        });
        assert!(result.is_ok(), "{result:?}");
        assert_eq!(done.get(), tasks);
    });
}

/// One task runs until it hears of the failure of another, and those in line are dropped.
#[test]
fn the_first_failure_stops_the_rest() {
    check(0, |rng| {
        let (limit, open) = (rng.usize(2..5), Count::default());
        let result = run(several_places(rng), || {
            Finish::new().limit(limit).fail_fast().run(|s| {
                s.spawn(|_| blocking(|| while !is_cancelled() {}));
                s.spawn(|_| panic!("planned"));
                for place in places().cycle().take(12) {
                    let hold = open.hold();
                    s.async_at(place, |_| drop(hold));
                }
            })
        });
        assert_eq!(result.unwrap_err().failures().len(), 1);
        assert_eq!(open.get(), 0);
    });
}

#[test]
fn a_pipeline_keeps_its_order_and_its_limit() {
    check(0, |rng| {
        let (limit, items, stop) = (rng.usize(1..6), rng.usize(5..30), rng.usize(..40));
        let (in_flight, mut seen) = (Count::default(), Vec::new());
        let result = run(builder(rng), || {
            let source = (0..items).map(|item| (item, in_flight.hold()));
            let map = |(item, hold)| match item % 3 {
                0 => blocking(|| (item, hold)),
                _ => (item, hold),
            };
            (pipeline(source).limit(limit).map(map)).try_for_each(|(item, hold)| {
                assert!(hold.1 <= limit, "{} items under a limit of {limit}", hold.1);
                seen.push(item);
                if item == stop { Err(item) } else { Ok(()) }
            })
        });
        assert_eq!(result.err(), (stop < items).then_some(stop));
        assert_eq!(seen, Vec::from_iter(0..items.min(stop + 1)));
        assert_eq!(in_flight.get(), 0);
    });
}
