//! The other programs, put right. This one compiles.

use std::rc::Rc;
use std::sync::Arc;
use std::thread;

use async_finish::{Place, at, finish, join};

fn main() {
    let (home, outside) = (Place::new(0), 1);
    finish(|s| {
        let local = 1;
        s.spawn(move |_| assert_eq!(local, 1));
        s.async_at(home, |_| assert_eq!(outside, 1));
    });

    let mut kept = None;
    finish(|_| kept = Some(Rc::new(1)));

    finish(|s| s.spawn(|s| s.spawn(|_| ())));
    finish(|outer| finish(|_| outer.spawn(|_| ())));
    thread::scope(|threads| {
        threads.spawn(|| finish(|s| s.spawn(|_| ())));
    });

    let [a, b] = [1, 2].map(Arc::new);
    finish(|s| s.spawn(move |_| drop(a)));
    join(|| Arc::new(1), || at(home, move || b));
}

/// The argument of `parallel` is coerced.
#[allow(dead_code)]
fn slice_loop(values: &Vec<u8>) -> async_finish::Parallel<&[u8]> {
    async_finish::parallel(values)
}
