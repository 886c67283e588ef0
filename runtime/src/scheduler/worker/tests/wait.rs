use crate::base::place::Place;
use crate::scheduler::Count;
use crate::scheduler::pool::State;
use crate::scheduler::pool::rig::{Event, Rig, config};
use crate::scheduler::tests::{Props, with_deadline};

/// What a waiter does until its last task ends elsewhere, which is at the first event of kind `end`.
fn events(rank: Option<Place>, has_stranger: bool, end: Event) -> Vec<Event> {
    let mut config = config(1, 9);
    config.rank = rank;
    let (props, rig) = (Props::new(), Rig::new(&config, &[State::Running]));
    let ([root], [stranger]) = (props.nest(), props.nest());
    rig.pools[0].queue(has_stranger.then(|| props.task(stranger)));
    let (count, mut events) = (Count::new(1), Vec::new());
    let others = |event| {
        events.push(event);
        if event == end && !count.is_zero() {
            // SAFETY: this stands for the task that has the unit.
            unsafe { Count::sub(&count, 1) };
        }
    };
    Rig::beside(others, || {
        rig.pools[0].as_guest(|worker| worker.wait(root, &count))
    });
    events
}

#[test]
fn a_waiter_stops_polling_as_soon_as_its_finish_is_over() {
    with_deadline(|| assert_eq!(events(None, false, Event::Poll), [Event::Poll]));
}

#[test]
fn only_a_ranks_waiter_parks_at_once_for_a_strangers_task() {
    with_deadline(|| {
        let rank = Some(Place::new(0));
        assert_eq!(events(rank, true, Event::Park), [Event::Poll, Event::Park]);
        assert!(events(rank, false, Event::Park).len() > 2);
        assert!(events(None, true, Event::Park).len() > 2);
    });
}
