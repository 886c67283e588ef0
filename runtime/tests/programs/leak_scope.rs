//! A scope cannot outlive the body or the task that it was handed to.

use async_finish::finish;

fn main() {
    let mut leaked = None;
    finish(|s| leaked = Some(s)); //~ E0521

    finish(|s| {
        s.spawn(|s| {
            let mut leaked = None;
            finish(|inner| leaked = Some(inner)); //~ E0521
            s.spawn(|_| ());
        });
    });
}
