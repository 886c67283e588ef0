//! Memory that several threads make or free.

use std::ptr::NonNull;
use std::rc::Rc;

use loom::cell::Cell;
use loom::thread;

use crate::base::error::Failure;
use crate::base::model::explore::{Bound, explore};
use crate::base::place::Place;
use crate::scheduler::task::{Arena, Group};

/// The loser sees the winner's box at its first look, or only when its own exchange fails.
#[test]
fn two_threads_make_the_extra_part() {
    fn fail(group: &Group) {
        // loom checks that an atomic's creation happens before its use.
        group.cancel();
        group.record(Failure::cancelled(Place::new(0)).into());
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
