//! A body or a task ends before the tasks that it spawns, so they cannot borrow its variables.

use async_finish::{Place, finish};

fn main() {
    finish(|s| {
        let local = 1;
        s.spawn(|_| assert_eq!(local, 1)); //~ E0373
    });
    finish(|s| {
        let local = 1;
        let borrow = &local; //~ E0597
        s.async_at(Place::new(0), move |_| assert_eq!(*borrow, 1));
    });
    finish(|s| {
        s.spawn(|s| {
            let local = 1;
            s.spawn(|_| assert_eq!(local, 1)); //~ E0373
        });
    });
}
