//! Nothing is quadratic. Each program here takes seconds, and far longer if it is.
//!
//! The benchmarks measure the growth itself.

use async_finish::{Finish, Scope, finish, here, is_cancelled, try_finish};

use crate::common::sync::Counter;
use crate::common::*;

const LARGE: usize = 200_000;

/// Nests `levels` finishes, each of which first calls `each`.
fn nest(levels: usize, each: fn(&Scope), innermost: &(dyn Fn() + Sync)) {
    match levels {
        0 => innermost(),
        _ => finish(|s| {
            each(s);
            s.spawn(move |_| nest(levels - 1, each, innermost));
        }),
    }
}

fn await_scattered_futures(s: &Scope, in_order: bool) {
    let mut handles = Vec::from_iter((0..LARGE).map(|index| {
        s.spawn(|_| ());
        Some(match in_order {
            true => s.future_at(here(), move |_| index),
            false => s.future(move |_| index),
        })
    }));
    // The step is prime to the length, so this visits each once.
    for index in (0..LARGE).map(|turn| turn * 100_003 % LARGE) {
        assert_eq!(handles[index].take().unwrap().wait().unwrap(), index);
    }
}

#[test]
fn futures_among_plain_tasks_are_awaited_in_any_order() {
    run(pool(1, 1), |_| {
        finish(|s| await_scattered_futures(s, false));
        finish(|s| await_scattered_futures(s, true));
        let limited = Finish::new().limit(1);
        limited
            .run(|s| s.spawn(|s| await_scattered_futures(s, false)))
            .unwrap();
    });
}

#[test]
fn failures_climb_a_deep_nest() {
    run(pool(1, 2), |_| {
        let result = try_finish(|_| nest(LARGE / 2, |s| s.spawn(|_| fail("each")), &|| ()));
        assert_eq!(result.unwrap_err().failures().len(), LARGE / 2);
    });
}

#[test]
fn a_waiter_takes_many_tasks_from_far_below_it() {
    run(pool(1, 2), |_| {
        let ran = Counter::default();
        let many = || finish(|s| (0..LARGE).for_each(|_| s.spawn_fifo(|_| ran.bump())));
        nest(LARGE / 2, |s| s.spawn(|_| ()), &many);
        assert_eq!(ran.get(), LARGE);
    });
}

#[test]
fn each_level_of_a_deep_nest_asks_whether_it_is_cancelled() {
    run(pool(1, 1), |_| {
        finish(|s| {
            s.cancel();
            nest(LARGE, |_| assert!(is_cancelled()), &|| ());
        })
    });
}
