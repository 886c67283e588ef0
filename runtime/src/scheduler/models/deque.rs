//! The deque that ships, by itself: each task is taken once, and counted if it was shared.

use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;

use loom::cell::Cell;
use loom::thread;

use crate::base::model::explore::{Bound, explore, with_either_fence};
use crate::base::os;
use crate::scheduler::deque::{Deque, Fence, Owner, Pop, Status, Value};
use crate::scheduler::task::{Arena, Count, Group, Header, Task};

static NEVER: Pop = |_, _, _| unreachable!("these models pop by themselves");

/// A deque with one group, and who has taken each task. Plain cells show a missing ordering.
struct Table {
    deque: Deque,
    fence: Arc<Fence>,
    group: Group,
    takers: Vec<Cell<Option<Taker>>>,
    headers: Vec<std::cell::UnsafeCell<Header>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Taker {
    /// It has been pushed, and that is all.
    Nobody,
    Popped,
    Shared,
}

use Taker::{Nobody, Popped, Shared};

/// A task, padded with this many words.
struct Item<const WORDS: usize>(*const Table, usize, [usize; WORDS]);

impl<const WORDS: usize> Item<WORDS> {
    fn take(&self, taker: Taker) -> NonNull<Header> {
        // SAFETY: the table outlives its tasks.
        let table = unsafe { &*self.0 };
        assert_eq!(self.2, [self.1; WORDS]);
        assert_eq!(table.takers[self.1].replace(Some(taker)), Some(Nobody));
        NonNull::new(table.headers[self.1].get()).unwrap()
    }
}

impl<const WORDS: usize> Value for Item<WORDS> {
    const POP: Pop = |_, _, _| unreachable!("these models pop by themselves");

    unsafe fn share(self, group: *const Group, _: &Arena) -> Task {
        let mut header = self.take(Shared);
        // SAFETY: only the task's one taker has its header.
        unsafe { header.as_mut() }.group = group;
        // SAFETY: the table outlives its tasks, which are never run.
        unsafe { Task::from_header(header) }
    }
}

impl Table {
    /// A deque whose wire is down, with room for this many tasks after the one that lowered it.
    fn new(tasks: usize) -> Rc<Self> {
        let fence = Arc::new(Fence::new(os::allow_process_fence()));
        let header = |_| {
            let (act, group) = (|_, _: &_, _| unreachable!("no task runs"), std::ptr::null());
            Header { act, group }.into()
        };
        let table = Rc::new(Self {
            deque: Deque::new(Arc::clone(&fence), &NEVER),
            fence,
            group: Group::ground(),
            takers: (0..=tasks).map(|_| Cell::new(None)).collect(),
            headers: (0..=tasks).map(header).collect(),
        });
        table.push::<0>(tasks);
        // SAFETY: the task has no sibling to become private.
        assert!(unsafe { table.owner().reclaim(|_| true) }.is_some());
        assert!(table.deque.status() == Status::Private);
        table
    }

    fn owner(&self) -> &Owner {
        // SAFETY: only the model's first thread calls this.
        unsafe { Owner::of(&self.deque) }
    }

    /// Returns whether the push tripped.
    fn push<const WORDS: usize>(&self, index: usize) -> bool {
        let (item, mut tripped) = (Item(self, index, [index; WORDS]), false);
        self.takers[index].set(Some(Nobody));
        // SAFETY: the item fits, and the table outlives it.
        unsafe { self.owner().push(&self.group, item, || tripped = true) };
        tripped
    }

    /// Returns whether there was a private task.
    fn pop<const WORDS: usize>(&self) -> bool {
        let (owner, top) = (self.owner(), self.owner().top());
        // SAFETY: each model pushes items of one type, and pops no more than it pushed.
        let is_quick = unsafe { owner.try_pop::<Item<WORDS>>(top) };
        // SAFETY: that was the last operation.
        let is_ours = is_quick || unsafe { owner.retry(top, || ()) };
        // SAFETY: the pop has succeeded.
        is_ours
            .then(|| unsafe { owner.take::<Item<WORDS>>(top) }.take(Popped))
            .is_some()
    }

    /// Starts a thread that steals once, with or without seizing. It returns whether it got a task.
    fn thief(self: &Rc<Self>, seizes: bool) -> thread::JoinHandle<bool> {
        let table = Rc::clone(self);
        thread::spawn(move || {
            let mut deque = match seizes {
                true => table.fence.seize([&table.deque]).remove(0),
                false => table.deque.lock(),
            };
            deque.steal(|_| true, &Arena::new()).is_some()
        })
    }

    /// Who took each task. Checks that the group counts just the shared ones.
    fn takers(&self) -> Vec<Taker> {
        let mut takers = Vec::from_iter(self.takers.iter().map(|taker| taker.get().unwrap()));
        let shared = takers.iter().filter(|&&taker| taker == Shared).count();
        // SAFETY: the count is the table's.
        assert!(unsafe { Count::sub(&self.group.count, shared as u64) });
        takers.pop();
        takers
    }
}

#[test]
fn a_pop_against_a_seizure() {
    with_either_fence(|| {
        let takers = explore(Bound::NONE, || {
            let table = Table::new(2);
            assert!(!table.push::<0>(0) && !table.push::<0>(1));
            let thief = table.thief(true);
            while table.owner().has_private() && table.pop::<0>() {}
            thief.join().unwrap();
            table.takers()
        });
        assert_eq!(takers, [[Popped, Popped], [Shared, Popped]]);
    });
}

/// The owner answers with its older task, or has popped both before it hears.
#[test]
fn a_pop_against_a_thief_that_only_asks() {
    let takers = explore(Bound::NONE, || {
        let table = Table::new(2);
        assert!(!table.push::<0>(0) && !table.push::<0>(1));
        let asker = Rc::clone(&table);
        let thief = thread::spawn(move || {
            let mut deque = asker.deque.lock();
            deque.ask();
            deque.steal(|_| true, &Arena::new()).is_some()
        });
        while table.owner().has_private() && table.pop::<0>() {}
        assert!(
            !thief.join().unwrap(),
            "a task was taken from an owner that had not answered"
        );
        table.takers()
    });
    assert_eq!(takers, [[Popped, Popped], [Shared, Popped]]);
}

/// The thief gets the task, or the owner hears that it was wanted.
#[test]
fn a_push_against_a_seizure() {
    with_either_fence(|| {
        let outcomes = explore(Bound::NONE, || {
            let table = Table::new(1);
            let thief = table.thief(true);
            let tripped = table.push::<0>(0);
            (thief.join().unwrap(), tripped)
        });
        assert_eq!(outcomes, [(false, true), (true, false), (true, true)]);
    });
}

/// The wire is seen already, so the thief passes no fence before it reads a record.
#[test]
fn a_push_against_a_thief_with_no_need_to_seize() {
    let stolen = explore(Bound::NONE, || {
        let table = Table::new(1);
        table.owner().seal();
        let thief = table.thief(false);
        assert!(table.push::<0>(0));
        let stolen = thief.join().unwrap();
        assert_eq!(table.takers(), [Shared]);
        stolen
    });
    assert_eq!(stolen, [false, true]);
}

/// A slot is used again while one thief asks and another seizes.
#[test]
fn pushes_and_pops_against_two_thieves() {
    with_either_fence(|| {
        let takers = explore(Bound::tiers(2, 4), || {
            let table = Table::new(2);
            let thieves = [table.thief(false), table.thief(true)];
            for index in 0..2 {
                table.push::<0>(index);
                table.pop::<0>();
            }
            for thief in thieves {
                thief.join().unwrap();
            }
            table.takers()
        });
        let all = [
            [Popped, Popped],
            [Popped, Shared],
            [Shared, Popped],
            [Shared, Shared],
        ];
        assert_eq!(takers, all);
    });
}

/// An owner for which `is_gone` holds may go on to read the counts, without the lock.
fn a_task_that_is_gone_is_counted(is_gone: fn(&Table) -> bool) {
    let gone = explore(Bound::NONE, move || {
        let table = Table::new(1);
        // SAFETY: this is the unit of the task that lowered the wire.
        assert!(unsafe { Count::sub(&table.group.count, 1) });
        table.push::<0>(0);
        let thief = table.thief(true);
        let is_gone = is_gone(&table);
        assert!(!is_gone || !table.group.count.is_zero());
        thief.join().unwrap();
        is_gone
    });
    assert_eq!(gone, [false, true]);
}

#[test]
fn a_look_that_finds_a_task_gone_finds_it_counted() {
    a_task_that_is_gone_is_counted(|table| !table.owner().has_private());
}

#[test]
fn a_pop_that_finds_a_task_gone_finds_it_counted() {
    a_task_that_is_gone_is_counted(|table| !table.pop::<0>());
}

/// The owner pops its way into a spill, which a thief may take from without asking.
#[test]
fn a_refill_against_a_thief() {
    const TASKS: usize = 70;
    let shared = explore(Bound::tiers(2, 3), || {
        let table = Table::new(TASKS);
        (0..TASKS).for_each(|index| _ = table.push::<28>(index));
        assert!(
            table.deque.status() == Status::Stocked,
            "nothing was spilled"
        );
        let thief = table.thief(false);
        while table.owner().has_private() && table.pop::<28>() {}
        thief.join().unwrap();
        let takers = table.takers();
        assert!(takers.is_sorted_by(|a, b| a >= b) && !takers.contains(&Nobody));
        takers.contains(&Shared)
    });
    assert_eq!(shared, [false, true]);
}
