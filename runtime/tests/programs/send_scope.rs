//! A scope belongs to one thread.

use std::thread;

use async_finish::finish;

fn main() {
    finish(|s| {
        thread::scope(|threads| {
            threads.spawn(|| s.spawn(|_| ())); //~ E0277
        });
    });
}
