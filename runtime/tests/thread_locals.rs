//! A program with large thread-locals, which glibc takes out of each thread's stack.

#![cfg(target_os = "linux")]

mod common;

use std::cell::RefCell;
use std::hint::black_box;
use std::thread;

use async_finish::{at, join};

use common::*;

thread_local!(static SCRATCH: RefCell<[u8; 400 << 10]> = const { RefCell::new([0; 400 << 10]) });

#[test]
fn they_neither_take_from_stack_size_nor_count_as_used() {
    SCRATCH.with_borrow_mut(|scratch| black_box(scratch)[0] = 1);
    run(pool(2, 1).stack_size(256 << 10), |_| {
        let id = || thread::current().id();
        let (a, b) = at(P1, || join(id, id));
        assert_eq!(a, b, "a task with all of its stack left handed `b` on");
        at(P1, || _ = black_box(&mut [0u8; 100 << 10]));
    });
}
