//! What a task captures or returns may change threads.

use std::cell::Cell;
use std::rc::Rc;

use async_finish::{Place, at, finish, join};

/// The types differ, as the compiler reports each only once.
fn captures(home: Place, cell: &Cell<u8>, a: Rc<u8>, b: Rc<u16>, c: Rc<u32>, d: Rc<u64>) {
    finish(|s| s.spawn(move |_| drop(a))); //~ E0277
    finish(|s| s.async_at(home, move |_| drop(b))); //~ E0277
    finish(|s| s.spawn(|_| cell.set(1))); //~ E0277
    join(|| (), move || drop(c)); //~ E0277
    at(home, move || drop(d)); //~ E0277
}

fn results(home: Place) {
    join(|| (), || Rc::new(1)); //~ E0277
    at(home, || Rc::new(1)); //~ E0277
}

fn main() {}
