use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::play;
use crate::base::sync;
use crate::scheduler::deque::{Owner, Status};
use crate::scheduler::inbox::Want;
use crate::scheduler::tests::Props;
use crate::scheduler::tuning::{MAIL_PERIOD, YIELD_PERIOD};
use crate::scheduler::worker::find::Silence::{self, Respect, Seize};
use crate::scheduler::worker::{Seat, Worker};

fn owner(puppet: &Seat) -> &Owner {
    // SAFETY: a puppet has no thread of its own.
    unsafe { Owner::of(&puppet.deque) }
}

fn push(puppet: &Seat, props: &Props, count: usize) {
    let [root] = props.nest();
    props.tasks(root, count, |task| {
        // SAFETY: a task is one word, and its group is never ended.
        unsafe { owner(puppet).push(root, task, || ()) };
    });
}

fn steals(worker: &Worker, silence: Silence) -> bool {
    (worker.steal(&worker.pool().roster(), Want::Any, silence)).is_some()
}

#[test]
fn a_thief_asks_first_and_seizes_only_what_is_there() {
    for (private, silences, expected) in [
        (1, [Respect, Respect], ([false, false], Status::Asked)),
        (1, [Respect, Seize], ([false, true], Status::Empty)),
        (1, [Seize, Seize], ([true, false], Status::Empty)),
        (0, [Seize, Seize], ([false, false], Status::Asked)),
    ] {
        play(move |_, worker| {
            let (props, victim) = (Props::new(), worker.pool().seat(0).unwrap());
            push(&victim, &props, 1);
            // SAFETY: as in `push`.
            assert!(unsafe { owner(&victim).reclaim(|_| true) }.is_some());
            push(&victim, &props, private);
            let thefts = silences.map(|silence| steals(worker, silence));
            assert!((thefts, victim.deque.status()) == expected);
        });
    }
}

#[test]
fn a_patient_thief_does_not_wait_for_the_lock() {
    play(|_, worker| {
        let (props, victim) = (Props::new(), worker.pool().seat(0).unwrap());
        push(&victim, &props, 1);
        let locked = victim.deque.lock();
        assert!(!steals(worker, Respect));
        drop(locked);
        assert!(steals(worker, Respect));
    });
}

#[test]
fn a_thief_counts_its_thefts_from_one_yield_to_the_next() {
    play(|_, worker| {
        let (props, victim) = (Props::new(), worker.pool().seat(0).unwrap());
        for thefts in (1..=YIELD_PERIOD).chain(1..3) {
            push(&victim, &props, 1);
            assert!(steals(worker, Respect));
            assert_eq!(worker.own().thefts.get(), thefts);
        }
    });
}

#[test]
fn mail_is_read_now_and_then_while_the_inbox_has_tasks_and_else_at_once() {
    play(|rig, worker| {
        let props = Props::new();
        let [root] = props.nest();
        rig.pools[0].queue((0..MAIL_PERIOD).map(|_| props.task(root)));
        for take in 1..=MAIL_PERIOD + 1 {
            rig.mail.store(1, Relaxed);
            assert_eq!(
                worker.take_from_inbox(Want::Any).is_some(),
                take <= MAIL_PERIOD
            );
            assert_eq!(rig.mail.load(Relaxed) == 0, take >= MAIL_PERIOD);
        }
    });
}

#[test]
fn a_read_of_several_letters_puts_the_next_off_but_not_for_long() {
    play(|rig, worker| {
        let due_after = |letters| {
            rig.mail.store(letters, Relaxed);
            assert!(worker.take_from_inbox(Want::Any).is_none());
            worker.own().mail_due.get()
        };
        for _ in 0..100 {
            let before = sync::now();
            assert!(due_after(1000).unwrap() > before);
            assert_eq!(due_after(1), None);
        }
        let far = sync::now() + Duration::from_secs(1000);
        worker.own().mail_due.set(Some(far));
        assert_eq!(due_after(0), None);
    });
}

#[test]
fn a_thread_listens_for_as_long_as_it_polls() {
    play(|rig, worker| {
        let polling = worker.start_polling(Duration::ZERO);
        assert_eq!(rig.listeners.load(Relaxed), 1);
        drop(polling);
        assert_eq!(rig.listeners.load(Relaxed), 0);
    });
}
