use std::cell::Cell;
use std::sync::Arc;
use std::{array, iter, ptr};

use super::record::{self, MAX_RECORD, Shape, WORD, Word};
use super::stack::Stack;
use super::{Deque, Fence, MAX_VALUE, Owner, Pop, Status, Value};
use crate::base::os;
use crate::scheduler::task::{Arena, Count, Group, Task, TaskId};
use crate::scheduler::tests::Props;
use crate::scheduler::tuning::{BUFFER, KEPT_ROOM, MOST_RECLAIMED, MOST_SEARCHED, MOST_SHARED};

static NO_POP: Pop = |_, _, _| unreachable!("these tests know what they pop");

impl<const WORDS: usize> Value for [usize; WORDS] {
    const POP: Pop = NO_POP;

    unsafe fn share(self, _: *const Group, _: &Arena) -> Task {
        unreachable!("these are only written and read")
    }
}

/// A task in a longer record.
#[repr(C)]
struct Wide(Task, [usize; 2]);

impl Value for Wide {
    const POP: Pop = NO_POP;

    unsafe fn share(self, _: *const Group, _: &Arena) -> Task {
        assert_eq!(self.1, [1, 2]);
        self.0
    }
}

/// Returns how many words it takes.
fn write_and_read<const WORDS: usize>() -> usize {
    const BLANK: *const () = ptr::without_provenance(usize::MAX);
    let (group, value) = (Group::ground(), array::from_fn::<_, WORDS, _>(|n| n + 100));
    let mut buffer = [BLANK; 64];
    let start = buffer.as_mut_ptr().cast::<Word>();
    // SAFETY: there is room for any record.
    unsafe { record::write(start, &group, value) };
    // SAFETY: it has just been written.
    assert_eq!(unsafe { record::read::<[usize; WORDS]>(start) }, value);
    // SAFETY: as above.
    let shape = unsafe { Shape::at(start) };
    let written = buffer.iter().take_while(|&&word| word != BLANK).count();
    assert!(buffer[written..].iter().all(|&word| word == BLANK));
    assert_eq!((shape.words, shape.length()), (WORDS, written * WORD));
    assert_eq!(record::length_of::<[usize; WORDS]>(), written * WORD);
    written
}

#[test]
fn a_record_is_its_value_and_two_words_or_three_if_long() {
    assert_eq!([write_and_read::<0>(), write_and_read::<6>()], [2, 8]);
    assert_eq!([write_and_read::<7>(), write_and_read::<8>()], [10, 11]);
    assert_eq!(write_and_read::<{ MAX_VALUE / WORD }>() * WORD, MAX_RECORD);
}

#[test]
fn the_longest_record_fits_below_the_end_of_the_buffer() {
    assert_eq!(Stack::new(&NO_POP).limit() as usize + MAX_RECORD, BUFFER);
}

/// A deque of one finish's tasks, whose owner and thieves are the calling thread.
struct Scene<'p> {
    deque: Deque,
    fence: Arc<Fence>,
    props: &'p Props,
    root: &'p Group,
    trips: Cell<usize>,
}

/// Plays `test` with and without the process-wide fence.
fn play(test: impl Fn(&Scene<'_>)) {
    for is_process_wide in [os::allow_process_fence(), false] {
        let (props, fence) = (&Props::new(), Arc::new(Fence::new(is_process_wide)));
        test(&Scene {
            deque: Deque::new(Arc::clone(&fence), &NO_POP),
            fence,
            props,
            root: props.chain(1)[0],
            trips: Cell::new(0),
        });
    }
}

impl Scene<'_> {
    fn owner(&self) -> &Owner {
        // SAFETY: there is one thread.
        unsafe { Owner::of(&self.deque) }
    }

    fn trip(&self) {
        self.trips.set(self.trips.get() + 1);
    }

    fn push(&self, count: usize) -> Vec<TaskId> {
        self.props.tasks(self.root, count, |task| {
            // SAFETY: a task is one word, and its group is never ended.
            unsafe { self.owner().push(self.root, task, || self.trip()) };
        })
    }

    fn pop(&self) -> Option<TaskId> {
        let (owner, top) = (self.owner(), self.owner().top());
        // SAFETY: that is the top.
        if ptr::fn_addr_eq(unsafe { owner.peek(top) }, NO_POP) && !owner.refill(|| self.trip()) {
            return None;
        }
        // SAFETY: every record has a task.
        let is_ours = unsafe { owner.try_pop::<Task>(top) };
        // SAFETY: that was the last operation.
        let is_ours = is_ours || unsafe { owner.retry(top, || self.trip()) };
        // SAFETY: the pop has succeeded.
        is_ours.then(|| unsafe { owner.take::<Task>(top) }.id())
    }

    fn steal(&self) -> Option<TaskId> {
        Some(self.deque.lock().steal(|_| true, &Arena::new())?.id())
    }

    fn shared(&self) -> usize {
        self.deque.lock().state.shared.len()
    }

    /// Returns the units that came with the newest shared task, and pops its siblings.
    fn reclaim(&self) -> u64 {
        // SAFETY: as in `push`.
        let (_, units) = unsafe { self.owner().reclaim(|_| true) }.unwrap();
        (1..units).for_each(|_| assert!(self.pop().is_some()));
        assert!(!self.owner().has_private());
        units
    }
}

#[test]
fn an_owner_that_nobody_asks_shares_one_task_and_then_never_trips() {
    play(|scene| {
        assert!(scene.deque.status() == Status::Empty);
        scene.push(1);
        assert!(scene.deque.status() == Status::Stocked && !scene.deque.seems_to_hide_tasks());
        let mut private = scene.push(50);
        assert!(scene.deque.seems_to_hide_tasks() && scene.owner().has_private());
        while let Some(id) = private.pop() {
            assert!(scene.pop() == Some(id));
        }
        assert!(!scene.deque.seems_to_hide_tasks() && !scene.owner().has_private());
        assert_eq!((scene.trips.get(), scene.shared()), (2, 1));
        assert_ne!(
            scene.deque.lock().state.owner_fences,
            scene.fence.is_process_wide()
        );
    });
}

#[test]
fn a_thief_that_takes_the_last_shared_task_asks_for_the_older_half() {
    for (private, shared) in [(7, 4), (2 * MOST_SHARED + 9, MOST_SHARED)] {
        play(|scene| {
            let ids = scene.push(1 + private);
            assert!(scene.steal() == Some(ids[0]) && scene.steal().is_none());
            assert!(scene.deque.status() == Status::Asked);
            scene.push(1);
            assert_eq!(scene.shared(), shared);

            let trips = scene.trips.get();
            assert!(scene.steal() == Some(ids[1]));
            scene.push(1);
            assert_eq!(scene.trips.get(), trips, "no request while some are left");
        });
    }
}

#[test]
fn a_thief_seizes_the_tasks_of_a_silent_owner_and_each_is_counted() {
    play(|scene| {
        let (ids, arena) = (scene.push(3000), Arena::new());
        let mut seized = scene.fence.seize([&scene.deque]).pop().unwrap();
        let stolen = iter::from_fn(|| seized.steal(|_| true, &arena));
        assert!(stolen.map(|task| task.id()).eq(ids));
        drop(seized);
        assert!(scene.deque.status() == Status::Empty && scene.pop().is_none());
        // SAFETY: the thief has a unit for each task.
        assert!(unsafe { Count::sub(&scene.root.count, 3000) });
    });
}

#[test]
fn a_deque_is_busy_only_while_it_is_locked() {
    play(|scene| {
        let locked = scene.deque.try_lock();
        assert!(locked.is_some() && scene.deque.try_lock().is_none());
    });
}

#[test]
fn a_named_task_is_looked_for_near_both_ends() {
    let (half, arena) = (MOST_SEARCHED / 2, Arena::new());
    for length in [1, 5, MOST_SEARCHED, MOST_SEARCHED + 1] {
        for index in 0..length {
            play(|scene| {
                let id = scene.push(length)[index];
                let mut deque = scene.owner().lock_sealed();
                assert_eq!(deque.is_long(), length > MOST_SEARCHED);
                let is_near = index < half || index + half >= length;
                let found = deque.take_named(id, &arena).map(|task| task.id());
                assert!(found == is_near.then_some(id));
            });
        }
    }
}

#[test]
fn an_owner_takes_back_ever_more_siblings_but_leaves_half() {
    play(|scene| {
        scene.push(200);
        scene.owner().seal();
        let most = MOST_RECLAIMED as u64 + 1;
        let units = [(); 8].map(|()| scene.reclaim());
        assert_eq!(units, [1, 2, 4, 8, 16, 32, most, most]);
        assert_eq!([(); 3].map(|()| scene.reclaim()), [most, 19, 10]);
        scene.owner().seal();
        assert_eq!(scene.reclaim(), 1);
    });
}

#[test]
fn an_owner_that_takes_its_last_task_back_is_unasked() {
    play(|scene| {
        scene.push(1);
        assert_eq!(scene.reclaim(), 1);
        assert!(scene.deque.status() == Status::Private);
        scene.push(1);
        // SAFETY: as in `push`.
        assert!(unsafe { scene.owner().reclaim(|_| true) }.is_none());
        scene.owner().seal();
        assert!(scene.steal().is_some() && scene.deque.status() == Status::Empty);
    });
}

#[test]
fn an_owner_takes_nothing_back_from_under_a_private_task_or_against_its_test() {
    play(|scene| {
        scene.push(2);
        // SAFETY: as in `push`.
        let reclaim = |answer| unsafe { scene.owner().reclaim(|_| answer) };
        assert!(reclaim(true).is_none() && scene.pop().is_some());
        assert!(reclaim(false).is_none() && reclaim(true).is_some());
    });
}

#[test]
fn a_public_deque_keeps_nothing_private() {
    play(|scene| {
        scene.push(5);
        scene.deque.lock().make_public();
        assert!(scene.pop().is_none());
        scene.push(5);
        assert_eq!(scene.shared(), 10);
        assert_eq!([(); 3].map(|()| scene.reclaim()), [1; 3]);
    });
}

#[test]
fn only_the_room_of_a_burst_is_freed_and_only_once_it_is_over() {
    for (room, is_kept) in [(2 * KEPT_ROOM, true), (2 * KEPT_ROOM + 1, false)] {
        play(|scene| {
            let id = scene.push(1)[0];
            scene.deque.lock().state.shared.reserve_exact(room - 1);
            assert!(scene.steal() == Some(id));
            let left = scene.deque.lock().state.shared.capacity();
            assert_eq!(left, if is_kept { room } else { 0 });
        });
    }
}

#[test]
fn an_owner_that_is_asked_as_it_pops_keeps_its_task_and_shares_half_the_rest() {
    play(|scene| {
        let ids = scene.push(8);
        assert!(scene.steal() == Some(ids[0]) && scene.pop() == Some(ids[7]));
        assert_eq!(scene.shared(), 3);
    });
}

#[test]
fn spilled_tasks_go_to_thieves_oldest_first_and_to_the_owner_newest_first() {
    play(|scene| {
        let mut ids = Vec::new();
        for _ in 0..100 {
            ids.extend(scene.push(3));
            ids.extend(scene.props.tasks(scene.root, 2, |task| {
                // SAFETY: as in `push`.
                unsafe { scene.owner().push(scene.root, Wide(task, [1, 2]), || ()) };
            }));
        }
        ids.extend(scene.push(2500));
        assert!(ids.drain(..600).all(|id| scene.steal() == Some(id)));
        ids.drain(..scene.shared());
        assert!(iter::from_fn(|| scene.pop()).eq(ids.into_iter().rev()));
    });
}

#[test]
fn without_the_process_wide_fence_an_owner_that_relies_on_it_is_out_of_reach() {
    play(|scene| {
        scene.push(3);
        let mut seized = Fence::new(false).seize([&scene.deque]).pop().unwrap();
        let in_reach = if scene.fence.is_process_wide() { 1 } else { 3 };
        assert_eq!(seized.take_all(&Arena::new()).count(), in_reach);
    });
}
