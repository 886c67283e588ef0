//! The counts that decide when a wait ends and when memory may go.

use std::ptr::{self, NonNull};
use std::rc::Rc;

use loom::cell::Cell;
use loom::thread;

use super::props::{HOME, Mark, failures, one_place, panic_quietly, run};
use crate::explore::{Bound, explore};
use crate::task::{Arena, Group};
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

/// The thief takes credit for the child, which the owner may steal back.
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
        assert_eq!(group.make_extra().holds.get(), 1);
        group.fail([Failure::dead_place(HOME)]);
    }

    explore(Bound::NONE, || {
        let group = Rc::new(Group::visit(ptr::null(), 1, None));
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
