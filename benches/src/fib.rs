//! fib(30) with no cut-off: a finish or a join for every call that recurses.

use std::hint::black_box;
use std::num::NonZero;

use crate::{Side, rayon_pool, runtime};

const N: u32 = 30;
const FIB_N: u64 = 832_040;
/// The calls with `n >= 2`: fib(31) - 1.
pub(crate) const CALLS: u64 = 1_346_268;

fn check(fib: impl FnOnce(u32) -> u64) {
    assert_eq!(fib(black_box(N)), FIB_N);
}

pub(crate) fn nested(threads: usize) -> Vec<Side> {
    fn ours(n: u32) -> u64 {
        if n < 2 {
            return n.into();
        }
        let mut a = 0;
        let slot = &mut a;
        let b = async_finish::finish(|s| {
            s.spawn(move |_| *slot = ours(n - 1));
            ours(n - 2)
        });
        a + b
    }

    fn peer(n: u32) -> u64 {
        if n < 2 {
            return n.into();
        }
        let mut a = 0;
        let slot = &mut a;
        let b = rayon::scope(|s| {
            s.spawn(move |_| *slot = peer(n - 1));
            peer(n - 2)
        });
        a + b
    }

    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    vec![
        Side::ours(move || runtime.run(|| check(ours))),
        Side::peer("rayon::scope", Some(15.0), move || {
            pool.install(|| check(peer))
        }),
        Side::peer("serial", None, || check(serial)),
    ]
}

pub(crate) fn join(threads: usize) -> Vec<Side> {
    fn ours(n: u32) -> u64 {
        if n < 2 {
            return n.into();
        }
        let (a, b) = async_finish::join(|| ours(n - 1), || ours(n - 2));
        a + b
    }

    fn peer(n: u32) -> u64 {
        if n < 2 {
            return n.into();
        }
        let (a, b) = rayon::join(|| peer(n - 1), || peer(n - 2));
        a + b
    }

    fn heartbeat(scope: &mut chili::Scope<'_>, n: u32) -> u64 {
        if n < 2 {
            return n.into();
        }
        let (a, b) = scope.join(|s| heartbeat(s, n - 1), |s| heartbeat(s, n - 2));
        a + b
    }

    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    let chili = chili::ThreadPool::with_config(chili::Config {
        thread_count: NonZero::new(threads),
        ..chili::Config::default()
    });
    vec![
        Side::ours(move || runtime.run(|| check(ours))),
        Side::peer("rayon::join", Some(2.0), move || {
            pool.install(|| check(peer))
        }),
        Side::peer("chili", Some(0.6), move || {
            check(|n| heartbeat(&mut chili.scope(), n))
        }),
        Side::peer("serial", None, || check(serial)),
    ]
}

fn serial(n: u32) -> u64 {
    if n < 2 {
        n.into()
    } else {
        serial(n - 1) + serial(n - 2)
    }
}
