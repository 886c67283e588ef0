//! Workloads whose cost per task would grow with their size, if a queue or a nest were searched.

use std::panic;

use async_finish::{Finish, Scope, finish, try_finish};

type Work = fn(u64);

pub(crate) const ALL: [(&str, Work); 5] = [
    ("futures awaited in any order", scattered_waits),
    ("a failure at each level", failing_nest),
    ("tasks far below their thief", wide_below_deep),
    ("spawn_fifo", |tasks| {
        finish(|s| (0..tasks).for_each(|_| s.spawn_fifo(|_| ())));
    }),
    ("spawns under limit(64)", |tasks| {
        let body = |s: &Scope<'_>| (0..tasks).for_each(|_| s.spawn(|_| ()));
        assert!(Finish::new().limit(64).run(body).is_ok());
    }),
];

fn scattered_waits(futures: u64) {
    finish(|s| {
        let spawn = |index| (s.spawn(|_| ()), Some(s.future(move |_| index))).1;
        let mut handles = Vec::from_iter((0..futures).map(spawn));
        // The step is prime to the sizes, so this visits each once.
        for index in (0..futures).map(|turn| turn * 7919 % futures) {
            let handle = handles[index as usize].take();
            assert_eq!(handle.and_then(|handle| handle.wait().ok()), Some(index));
        }
    });
}

fn failing_nest(levels: u64) {
    let result = try_finish(|_| nest(levels, || panic::resume_unwind(Box::new(())), &|| ()));
    assert!(result.is_err_and(|error| error.failures().len() as u64 == levels));
}

fn wide_below_deep(size: u64) {
    nest(size, || (), &|| {
        finish(|s| (0..size).for_each(|_| s.spawn(|_| ())))
    });
}

/// Nests finishes, each over one `leaf` and the next.
fn nest(levels: u64, leaf: fn(), innermost: &(dyn Fn() + Sync)) {
    match levels {
        0 => innermost(),
        _ => finish(|s| {
            s.spawn(move |_| leaf());
            s.spawn(move |_| nest(levels - 1, leaf, innermost));
        }),
    }
}
