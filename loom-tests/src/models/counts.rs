//! The counts that decide when a wait ends and when memory may go.

use std::ptr::NonNull;
use std::rc::Rc;

use loom::cell::Cell;
use loom::thread;

use super::props::{Gate, HOME, Mark, failures, lower_the_wire, one_place, panic_quietly, run};
use crate::base::os::with_either_fence;
use crate::explore::{Bound, end_race, explore, set_up, start_race};
use crate::scheduler::task::{Arena, Group};
use crate::{Failure, FailureKind, finish, join, try_finish};

#[test]
fn finish_against_the_last_stolen_task() {
    let stolen = explore(Bound::tiers(3, 5), || {
        run(one_place(2), |_| {
            let mark = Mark::default();
            finish(|s| s.spawn(mark.task()));
            mark.was_stolen()
        })
    });
    assert_eq!(stolen, [false, true]);
}

/// The owner may steal the child back, as the thief goes to pop it.
#[test]
fn finish_against_a_thief_that_spawns() {
    let stolen = explore(Bound::tiers(2, 3), || {
        run(one_place(2), |_| {
            let [parent, child] = &<[Mark; 2]>::default();
            let pen = parent.pen();
            finish(|s| {
                s.spawn(move |s| {
                    s.spawn(child.task());
                    pen.write();
                });
            });
            (parent.was_stolen(), child.was_stolen())
        })
    });
    assert!(stolen.contains(&(true, false)) && stolen.contains(&(true, true)));
}

#[test]
fn join_against_a_thief() {
    let stolen = explore(Bound::tiers(3, 4), || {
        run(one_place(2), |_| {
            let mark = Mark::default();
            let pen = mark.pen();
            let second = move || {
                pen.write();
                2
            };
            assert_eq!(join(|| 1, second), (1, 2));
            mark.was_stolen()
        })
    });
    assert_eq!(stolen, [false, true]);
}

/// The second closure is private when the thief comes, and is taken by force or on request.
#[test]
fn a_private_join_against_a_thief() {
    with_either_fence(|| {
        let stolen = explore(Bound::tiers(3, 4), || {
            run(one_place(2), |_| {
                let (go, mark) = (Gate::new(), Mark::default());
                set_up();
                finish(|s| {
                    s.spawn(|_| go.wait());
                    lower_the_wire();
                    let pen = mark.pen();
                    let first = || {
                        start_race();
                        go.open();
                    };
                    join(first, move || pen.write());
                    let stolen = mark.was_stolen();
                    end_race();
                    stolen
                })
            })
        });
        assert_eq!(stolen, [false, true]);
    });
}

/// A finish whose tasks are private has a count of zero, until a thief shares them in its stead.
#[test]
fn a_private_finish_against_a_thief() {
    with_either_fence(|| {
        let stolen = explore(Bound::tiers(2, 3), || {
            run(one_place(2), |_| {
                let (go, marks) = (Gate::new(), <[Mark; 2]>::default());
                set_up();
                finish(|s| {
                    s.spawn(|_| go.wait());
                    lower_the_wire();
                    finish(|s| {
                        marks.iter().for_each(|mark| s.spawn(mark.task()));
                        start_race();
                        go.open();
                    });
                    let stolen = marks.each_ref().map(Mark::was_stolen);
                    end_race();
                    stolen
                })
            })
        });
        assert_eq!(stolen, [[false, false], [true, false], [true, true]]);
    });
}

/// Only the first spawn at a busy place is shared. A second finish finds the wire down.
#[test]
fn tasks_that_nobody_wants_stay_private() {
    explore(Bound::NONE, || {
        run(one_place(1), |_| {
            finish(|_| {
                lower_the_wire();
                let mut is_shared = true;
                for _ in 0..2 {
                    finish(|s| {
                        s.spawn(|_| ());
                        is_shared = !s.frame().group().count.is_zero();
                    });
                    assert!(!is_shared);
                }
            });
        });
    });
}

#[test]
fn two_tasks_panic_at_once() {
    explore(Bound::tiers(2, 3), || {
        run(one_place(2), |_| {
            let result = try_finish(|s| {
                s.spawn(|_| panic_quietly());
                s.spawn(|_| panic_quietly());
            });
            assert_eq!(failures(result), [(FailureKind::Panic, HOME); 2]);
        });
    });
}

/// The loser sees the winner's box at its first look, or only when its own exchange fails.
#[test]
fn two_threads_make_the_extra_part() {
    fn fail(group: &Group) {
        // loom checks that an atomic's creation happens before its use.
        group.cancel();
        group.record(Failure::cancelled(HOME).into());
    }

    explore(Bound::NONE, || {
        let group = Rc::new(Group::ground());
        let shared = Rc::clone(&group);
        let other = thread::spawn(move || fail(&shared));
        fail(&group);
        other.join().unwrap();
        // SAFETY: both users of the group are done.
        assert_eq!(unsafe { group.take_extra() }.len(), 2);
    });
}

/// Two thieves each read and free blocks of one chunk. Whichever is last reuses it.
#[test]
fn a_chunk_is_reused_after_its_last_block() {
    const BLOCK: usize = 256;

    /// Cuts blocks up to a chunk's end, and returns them with the first of the next chunk.
    fn cut_chunk(arena: &Arena) -> (Vec<NonNull<u8>>, NonNull<u8>) {
        let mut blocks = vec![arena.alloc(BLOCK)];
        loop {
            let next = arena.alloc(BLOCK);
            if next.addr().get() != blocks[0].addr().get() + blocks.len() * BLOCK {
                return (blocks, next);
            }
            blocks.push(next);
        }
    }

    let reusers = explore(Bound::NONE, || {
        let owner = Arena::new();
        let (mut first_half, later) = cut_chunk(&owner);
        let start = first_half[0];
        let mut second_half = first_half.split_off(first_half.len() / 2);
        // Freeing a block of another chunk makes an arena count the earlier ones off.
        first_half.push(later);
        second_half.push(owner.alloc(BLOCK));
        let contents = Rc::new(Cell::new(0));

        let thieves = [first_half, second_half].map(|blocks| {
            let contents = Rc::clone(&contents);
            thread::spawn(move || {
                let arena = Arena::new();
                assert_eq!(contents.get(), 0, "the chunk was reused too early");
                for block in blocks {
                    // SAFETY: the block was cut with this size, and is in one thief's list.
                    unsafe { arena.free(block, BLOCK) };
                }
                let fresh = arena.alloc(BLOCK);
                if fresh == start {
                    contents.set(1);
                }
                // SAFETY: it was just cut with this size.
                unsafe { arena.free(fresh, BLOCK) };
                // The arena stays, or the allocator might hand the chunk to the other thief.
                (fresh == start, arena)
            })
        });
        let thieves = thieves.map(|thief| thief.join().unwrap());
        thieves.map(|(reused, _)| reused)
    });
    assert_eq!(reusers, [[false, true], [true, false]]);
}
