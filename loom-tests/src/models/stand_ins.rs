//! The stand-ins order no more than they should. One that did would hide the runtime's mistakes.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use loom::thread;

use crate::explore::{Bound, explore};
use crate::sync::{AtomicBool, Deque, Steal, fence};

/// The pool's handshake in small, with or without each fence. Returns whether the two sides can
/// miss each other.
fn can_lose_a_wake_up(after_push: bool, before_look: bool) -> bool {
    let missed = explore(Bound::NONE, move || {
        let (deque, asleep) = (Deque::new_lifo(), Arc::new(AtomicBool::new(false)));
        let (stealer, flag) = (deque.stealer(), Arc::clone(&asleep));
        let sleeper = thread::spawn(move || {
            flag.store(true, Relaxed);
            if before_look {
                fence(SeqCst);
            }
            stealer.is_empty() && matches!(stealer.steal(), Steal::Empty)
        });
        deque.push(());
        if after_push {
            fence(SeqCst);
        }
        let saw_sleeper = asleep.load(Relaxed);
        sleeper.join().unwrap() && !saw_sleeper
    });
    missed.contains(&true)
}

#[test]
fn a_push_is_no_fence() {
    assert!(can_lose_a_wake_up(false, true));
}

#[test]
fn a_look_at_a_deque_is_no_fence() {
    assert!(can_lose_a_wake_up(true, false));
}

#[test]
fn two_fences_are_enough() {
    assert!(!can_lose_a_wake_up(true, true));
}
