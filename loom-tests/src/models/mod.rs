//! The models. Most are ordinary programs on the whole runtime, whose threads are loom's.
//!
//! A lost wake-up shows as a deadlock, and an early release or a missing ordering as a race on a
//! [`Mark`](props::Mark). A model whose whole run is too large starts with `set_up`, and explores
//! only from `start_race` on.
//!
//! loom allows five threads. So a runtime starts each when it first needs it, and has no monitor: a
//! model takes the looks that it wants.

/// Makes a test of `fn(Protocol, Bound)` for each protocol that is given a bound.
macro_rules! test_under {
    ($model:ident { $($protocol:ident: $bound:expr,)* }) => {
        mod $model {
            use super::*;
            $(
                #[test]
                fn $protocol() {
                    $model(stringify!($protocol).parse().unwrap(), $bound);
                }
            )*
        }
    };
}

mod blocking;
mod counts;
mod kills;
mod limits;
mod monitor;
mod patterns;
mod props;
mod protocols;
mod reports;
mod waiting;
mod waking;
