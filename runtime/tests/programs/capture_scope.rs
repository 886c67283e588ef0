//! A task may run on another thread, so it must use its own scope and not its parent's.

use async_finish::finish;

fn main() {
    finish(|s| s.spawn(|_| s.spawn(|_| ()))); //~ E0277
}
