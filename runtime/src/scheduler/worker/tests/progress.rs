use super::{finish, play, spawn};
use crate::scheduler::pool::State;
use crate::scheduler::pool::rig::stuck;

#[test]
fn a_lap_has_a_pause_if_the_thread_was_poked_or_blocked_in_it() {
    play(|_, worker| {
        let (seat, laps) = (&worker.seat, &mut worker.start_laps());
        seat.count_look_blocked();
        worker.answer_poke();
        assert!(!worker.lap(laps) && seat.looks_blocked() == 1);

        seat.poke();
        assert!(worker.has_paused(laps));
        worker.answer_poke();
        assert!(!seat.is_poked() && worker.lap(laps) && seat.looks_blocked() == 0);
        assert!(!worker.lap(laps));

        let group = worker.block();
        seat.poke();
        worker.answer_poke();
        assert!(!worker.has_turn() && worker.pool().state_of(seat.index) == State::Blocked);
        // SAFETY: that came from `block`, just above.
        unsafe { worker.unblock(group) };
        assert!(worker.has_turn() && worker.lap(laps));
    });
}

#[test]
fn a_stuck_thread_counts_itself_in_as_it_spawns_or_starts_a_task() {
    play(|_, worker| {
        let (pool, index) = (worker.pool(), worker.index());
        let mark_stuck = || {
            pool.put(index, stuck(index));
            worker.seat.count_look_blocked();
            worker.seat.poke();
        };
        finish(worker, |frame| {
            mark_stuck();
            (0..9).for_each(|_| spawn(frame, |_| ()));
            assert!(pool.state_of(index) == State::Running && worker.seat.looks_blocked() == 1);
            spawn(frame, move |frame| {
                let worker = frame.worker();
                assert!(worker.pool().state_of(index) == State::Running);
                assert_eq!(worker.seat.looks_blocked(), 0);
            });
            mark_stuck();
        });
    });
}

#[test]
fn a_frame_knows_whether_it_has_a_task_queued_shared_or_private() {
    play(|_, worker| {
        assert!(!worker.is_in_finish());
        finish(worker, |frame| {
            assert!(worker.is_in_finish() && frame.has_nothing_queued());
            spawn(frame, |_| ());
            assert!(!frame.has_nothing_queued());
            spawn(frame, |_| ());
            let shared = worker.seat.deque.lock().steal(|_| true, worker.arena());
            assert!(!frame.has_nothing_queued());
            worker.pool().submit(shared.unwrap());
        });
    });
}
