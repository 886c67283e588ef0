//! The monitor's rules, with its looks made by hand.

use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use State::{Blocked, Idle, Running, Starting, Stuck};

use super::Watch;
use super::ration::Ration;
use super::subject::Subject;
use crate::base::config::Config;
use crate::base::sync;
use crate::scheduler::inbox::Want;
use crate::scheduler::pool::rig::{Rig, config, stuck, waiting};
use crate::scheduler::pool::{Party, Pool, State};
use crate::scheduler::tests::{Props, with_deadline};
use crate::scheduler::tuning::{
    LOOK, LOOKS_LASTING, LOOKS_SILENT, LOOKS_STALLED, LOOKS_STILL, LOOKS_TO_ACT, RATION_LASTING,
    RATION_MOVING, RATION_STILL, looks_starved,
};

/// The number of the first look after which `is_done`.
fn looks_until(watch: &mut Watch, pool: &Pool, mut is_done: impl FnMut() -> bool) -> Option<u32> {
    (1..2 * RATION_MOVING).find(|_| {
        watch.look(pool);
        is_done()
    })
}

fn without_detection(workers: usize, cap: usize) -> Config {
    Config {
        detect_blocking: false,
        ..config(workers, cap)
    }
}

#[test]
fn a_pool_that_needs_watching_arms_the_monitor_until_it_is_quiet() {
    let rig = Rig::new(&config(1, 9), &[Idle]);
    let (pool, monitor) = (&rig.pools[0], &rig.pools[0].monitor);
    let stays_armed = || {
        monitor.disarm_if_quiet(&*rig, &mut []);
        monitor.armed.load(Relaxed)
    };
    assert!(!monitor.armed.load(Relaxed));
    pool.put(0, Running);
    assert!(monitor.armed.load(Relaxed) && stays_armed());
    pool.put(0, Idle);
    assert!(!stays_armed());
}

#[test]
fn passes_come_fastest_where_nothing_moves() {
    let due_looks = |second, cap, is_still: bool| {
        let rig = Rig::new(&config(1, cap), &[stuck(0), second]);
        let (pool, mut ration) = (&rig.pools[0], Ration::default());
        pool.monitor.looks_still.store(u32::MAX, Relaxed);
        if !is_still {
            pool.monitor.note_progress();
        }
        let due = (1..=2 * RATION_MOVING).filter(|_| ration.is_due(pool, &pool.crew()));
        Vec::from_iter(due.take(2))
    };
    let lasting = Stuck(Party::Lasting);
    assert_eq!(
        due_looks(stuck(1), 3, true),
        [LOOKS_STILL, LOOKS_STILL + RATION_STILL]
    );
    assert_eq!(
        due_looks(lasting, 3, false),
        [RATION_LASTING, 2 * RATION_LASTING]
    );
    assert_eq!(
        due_looks(stuck(1), 3, false),
        [RATION_MOVING, 2 * RATION_MOVING]
    );
    assert_eq!(due_looks(stuck(1), 2, true), [], "at the cap");
    assert_eq!(due_looks(Blocked, 3, true), [], "not held back");
}

#[test]
fn a_pass_is_granted_only_for_work() {
    let states = [stuck(0), Stuck(Party::Lasting), Idle];
    let (props, rig) = (Props::new(), Rig::new(&without_detection(1, 9), &states));
    let (pool, watch) = (&rig.pools[0], &mut Watch::default());
    (0..RATION_LASTING).for_each(|_| watch.look(pool));
    pool.submit(props.task(props.chain(1)[0]));
    let is_called = || !pool.take_calls().is_empty();
    assert_eq!(looks_until(watch, pool, is_called), Some(RATION_LASTING));
}

#[test]
fn lasting_waits_have_the_cap_passed() {
    let props = Props::new();
    let ([_, awaited], [shallow]) = (props.nest(), props.nest());
    let rig = Rig::new(&config(1, 1), &[waiting(awaited, true), Idle]);
    let pool = &rig.pools[0];
    pool.queue([props.task(shallow)]);
    let watch = &mut Watch::default();
    let looks = looks_until(watch, pool, || !pool.take_calls().is_empty());
    assert_eq!(looks, Some(LOOKS_LASTING + RATION_STILL));
    assert!(
        looks < Some(LOOKS_TO_ACT),
        "a model would call this a deadlock"
    );
}

#[test]
fn only_threads_in_the_users_code_are_looked_at() {
    let rig = Rig::new(&config(1, 9), &[Starting, Running, stuck(2), Idle, Blocked]);
    let subjects = Vec::from_iter(rig.pools[0].crew().members().filter_map(Subject::of));
    let kinds = (subjects.iter()).map(|subject| (subject.is_running(), subject.is_stuck()));
    assert!(kinds.eq([(false, false), (true, false), (false, true)]));
}

#[test]
fn a_verdict_yields_to_the_threads_own_word() {
    let rig = Rig::new(&config(1, 9), &[Starting]);
    let pool = &rig.pools[0];
    let subject = || Subject::of(pool.crew().get(0).unwrap()).unwrap();
    subject().judge(pool, false);
    assert!(pool.state_of(0) == Starting && !subject().is_silent);
    subject().judge(pool, true);
    assert!(pool.state_of(0) == stuck(0) && subject().is_silent);
    subject().judge(pool, false);
    assert!(pool.state_of(0) == Running);

    let stale = subject();
    pool.put(0, Blocked);
    stale.judge(pool, true);
    assert!(pool.state_of(0) == Blocked);
}

#[test]
fn a_stuck_thread_joins_its_party_and_at_last_the_lasting_ones() {
    let props = Props::new();
    let lane = props.chain(1)[0].lane();
    for (is_guest, limit, party) in [
        (false, None, Party::Alone(0)),
        (true, None, Party::Guests),
        (true, Some(lane), Party::Limit(lane)),
    ] {
        let rig = Rig::new(&config(1, 9), &[]);
        let (pool, watch) = (&rig.pools[0], &mut Watch::default());
        *pool.add_puppet(Running, is_guest).limit.lock() = limit;
        pool.add_puppet(Running, false);
        // A puppet has no probe, so it is taken for blocked once it has been silent for long.
        let looks = looks_until(watch, pool, || pool.state_of(0) != Running);
        assert_eq!(looks, Some(1 + LOOKS_SILENT));
        assert!(pool.state_of(0) == Stuck(party));

        let looks = looks_until(watch, pool, || {
            pool.resume(&pool.seat(1).unwrap());
            pool.state_of(0) != Stuck(party)
        });
        assert_eq!(looks, Some(LOOKS_LASTING));
        assert!(pool.state_of(0) == Stuck(Party::Lasting));
    }
}

#[test]
fn a_pool_with_a_free_turn_is_looked_at_while_it_is_busy() {
    let rig = Rig::new(&config(2, 9), &[Running]);
    let pool = &rig.pools[0];
    let looks = looks_until(&mut Watch::default(), pool, || pool.state_of(0) != Running);
    assert_eq!(looks, Some(1 + LOOKS_SILENT));
}

#[test]
fn a_thread_that_is_stuck_under_a_limit_is_stood_in_for_with_its_tasks() {
    let (props, rig) = (
        Props::new(),
        Rig::new(&without_detection(1, 9), &[stuck(0), stuck(1), Idle]),
    );
    let (pool, [root]) = (&rig.pools[0], props.nest());
    *pool.seat(0).unwrap().limit.lock() = Some(root.lane());
    let id = props.tasks(root, 1, |task| pool.submit(task))[0];
    Watch::default().look(pool);
    assert!(pool.take_calls() == [Some(id)]);
}

#[test]
fn a_starving_inbox_gets_ever_rarer_turns_until_it_is_empty() {
    let rig = Rig::new(&without_detection(1, 9), &[Running, Idle, Idle, Idle]);
    let (pool, watch) = (&rig.pools[0], &mut Watch::default());
    let (seat, props) = (pool.seat(0).unwrap(), Props::new());
    pool.queue([props.task(props.chain(1)[0])]);
    let turns = || pool.crew().extra_turns;
    assert_eq!(
        looks_until(watch, pool, || turns() > 0),
        None,
        "nobody spawns"
    );

    watch.forget();
    for (before, looks) in [5, 250, 500].into_iter().enumerate() {
        assert_eq!(looks_starved(before), looks);
        let spawn_and_look = || {
            seat.clear_poke();
            turns() > before
        };
        // The first look sees the inbox, and the second pokes.
        assert_eq!(looks_until(watch, pool, spawn_and_look), Some(2 + looks));
    }
    assert!(pool.inbox.take(Want::Any).is_some());
    watch.look(pool);
    assert_eq!(turns(), 0);
}

#[test]
fn an_inbox_that_is_served_or_empty_gets_no_extra_turn() {
    for is_empty in [false, true] {
        let rig = Rig::new(&without_detection(1, 9), &[Running, Idle]);
        let (pool, props) = (&rig.pools[0], Props::new());
        let [root] = props.nest();
        pool.queue((!is_empty).then(|| props.task(root)));
        let looks = looks_until(&mut Watch::default(), pool, || {
            pool.seat(0).unwrap().clear_poke();
            pool.queue(pool.inbox.take(Want::Any));
            pool.crew().extra_turns > 0
        });
        assert_eq!(looks, None);
    }
}

#[test]
fn a_refusal_lasts_until_the_next_look() {
    let rig = Rig::new(&config(1, 9), &[]);
    rig.pools[0].crew().refused = true;
    Watch::default().look(&rig.pools[0]);
    assert!(!rig.pools[0].crew().refused);
}

#[test]
fn the_monitor_lets_its_period_pass_between_looks() {
    with_deadline(|| {
        let (start, rig) = (sync::now(), Rig::new(&without_detection(1, 9), &[Running]));
        let monitor = &rig.pools[0].monitor;
        let thread = monitor.start(rig.clone()).unwrap();
        while monitor.looks_still() <= 5 {
            thread::yield_now();
        }
        assert!(sync::now() - start >= 5 * LOOK);
        monitor.stop();
        sync::join(thread);
    });
}

#[test]
fn a_full_cap_is_reported_once_if_it_has_long_held_up_a_task() {
    let props = Props::new();
    let looks_to_report = |cap, states: &[State], has_task: bool, looks_blocked| {
        let rig = Rig::new(&without_detection(1, cap), states);
        let (pool, mut watch) = (&rig.pools[0], Watch::default());
        pool.queue(has_task.then(|| props.task(props.chain(1)[0])));
        (0..looks_blocked).for_each(|_| _ = pool.seat(0).unwrap().count_look_blocked());
        let looks = (1..2 * LOOKS_STALLED).find(|_| {
            watch.look(pool);
            watch.has_warned
        });
        watch.forget();
        assert_eq!(watch.has_warned, looks.is_some());
        looks
    };
    let long = LOOKS_STALLED;
    assert_eq!(looks_to_report(1, &[stuck(0)], true, long), Some(1 + long));
    assert_eq!(looks_to_report(1, &[stuck(0)], true, long - 1), None);
    assert_eq!(looks_to_report(1, &[stuck(0)], false, long), None);
    assert_eq!(looks_to_report(2, &[Running, Blocked], true, long), None);
}

#[cfg(target_os = "linux")]
mod probed {
    use std::sync::mpsc;

    use super::*;
    use crate::base::os::Probe;
    use crate::scheduler::monitor::blocked::History;

    fn subject(rig: &Rig, probe: Probe) -> Subject {
        let mut subject = Subject::of(rig.pools[0].crew().get(0).unwrap()).unwrap();
        subject.probe = Some(probe);
        subject
    }

    fn compute() {
        let used = || Probe::current().unwrap().cpu_time().unwrap();
        let end = used() + LOOK / 4;
        while used() < end {}
    }

    #[test]
    fn a_sleeping_thread_is_blocked_at_the_third_look_or_under_a_limit_at_once() {
        with_deadline(|| {
            let (rig, (tell, told)) = (Rig::new(&config(1, 9), &[Running]), mpsc::channel());
            let (gate, closed) = mpsc::channel::<()>();
            let sleeper = thread::spawn(move || {
                tell.send(Probe::current().unwrap()).unwrap();
                closed.recv().unwrap_err();
            });
            let mut subject = subject(&rig, told.recv().unwrap());
            let verdicts = |subject: &Subject| {
                let mut history = History::default();
                [(); 3].map(|()| history.look(subject, &rig.pools[0].monitor))
            };
            // It takes the thread a moment to fall asleep.
            while verdicts(&subject) != [None, None, Some(true)] {
                thread::yield_now();
            }
            subject.limit = Some(Default::default());
            while verdicts(&subject) != [Some(true); 3] {
                thread::yield_now();
            }
            drop(gate);
            sleeper.join().unwrap();
        });
    }

    #[test]
    fn a_thread_that_computes_is_progress() {
        with_deadline(|| {
            let rig = Rig::new(&config(1, 9), &[Running]);
            let (subject, monitor) = (
                subject(&rig, Probe::current().unwrap()),
                &rig.pools[0].monitor,
            );
            let mut history = History::default();
            monitor.looks_still.store(1, Relaxed);
            while monitor.looks_still() > 0 {
                compute();
                assert_ne!(history.look(&subject, monitor), Some(true));
            }
        });
    }

    #[test]
    fn a_stuck_thread_that_has_woken_is_not_blocked_however_little_it_has_done() {
        let rig = Rig::new(&config(1, 9), &[stuck(0)]);
        let (subject, monitor) = (
            subject(&rig, Probe::current().unwrap()),
            &rig.pools[0].monitor,
        );
        let mut history = History::default();
        history.look(&subject, monitor);
        thread::spawn(compute).join().unwrap();
        assert_eq!(history.look(&subject, monitor), Some(false));
    }
}
