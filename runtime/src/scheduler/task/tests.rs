use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::arena::{BLOCK_ALIGN, MAX_BLOCK};
use super::{Arena, Count, Group, Header, Kind, Rules, block_size};
use crate::base::prefetch::CACHE_LINE;
use crate::base::sync::{self, Parker};
use crate::scheduler::tests::Props;
use crate::scheduler::tuning::NOTE_PERIOD;

const PERIOD: usize = NOTE_PERIOD as usize;

#[test]
fn a_block_has_room_for_its_header_and_closure() {
    let header = size_of::<Header>();
    assert_eq!(block_size::<()>(), header);
    assert_eq!(block_size::<u8>(), header + BLOCK_ALIGN);
    assert_eq!(block_size::<[u64; 5]>(), header + 40);
}

fn free(arena: &Arena, blocks: &[NonNull<u8>], size: usize) {
    for &block in blocks {
        // SAFETY: each test frees each of its blocks once, with the size that it was cut in.
        unsafe { arena.free(block, size) };
    }
}

#[test]
fn the_newest_block_is_cut_again() {
    let arena = Arena::new();
    let blocks = [(); 2].map(|()| arena.alloc(24));
    free(&arena, &blocks[1..], 24);
    assert_eq!(arena.alloc(24), blocks[1]);
    free(&arena, &blocks, 24);
}

/// The blocks of a new chunk. The next, which ended it, is freed again.
fn fill_chunk(arena: &Arena, size: usize) -> Vec<NonNull<u8>> {
    let mut blocks = vec![arena.alloc(size)];
    loop {
        let block = arena.alloc(size);
        if block.addr().get() != blocks[blocks.len() - 1].addr().get() + size {
            free(arena, &[block], size);
            return blocks;
        }
        blocks.push(block);
    }
}

#[test]
fn a_chunk_is_used_to_its_last_byte_and_again_once_all_are_back() {
    let arena = Arena::new();
    let first = fill_chunk(&arena, BLOCK_ALIGN);
    assert_eq!(first.len() * BLOCK_ALIGN, 4096 - 16 - size_of::<usize>());
    free(&arena, &first, BLOCK_ALIGN);
    let second = fill_chunk(&arena, MAX_BLOCK);
    // A block of another chunk has the arena count those off.
    free(&arena, &second, MAX_BLOCK);
    let (third, fourth) = (fill_chunk(&arena, 64), fill_chunk(&arena, 64));
    assert_eq!(fourth[0], first[0]);
    free(&arena, &[third, fourth].concat(), 64);
}

#[test]
fn the_end_of_a_line_is_skipped_unless_the_chunk_ends_first() {
    let arena = Arena::new();
    arena.end_line();
    let mut blocks = vec![arena.alloc(BLOCK_ALIGN)];
    for _ in 0..200 {
        arena.end_line();
        arena.end_line();
        let (last, block) = (
            blocks[blocks.len() - 1].addr().get(),
            arena.alloc(BLOCK_ALIGN),
        );
        let is_last_line = last % 4096 == 4096 - CACHE_LINE;
        if last % 4096 <= 4096 - CACHE_LINE {
            let next_line = (last + 1).next_multiple_of(CACHE_LINE);
            let expected = if is_last_line {
                last + BLOCK_ALIGN
            } else {
                next_line
            };
            assert_eq!(block.addr().get(), expected);
        }
        blocks.push(block);
    }
    free(&arena, &blocks, BLOCK_ALIGN);
}

fn sub(count: &Count, units: u64) -> bool {
    // SAFETY: each test holds the units that it gives up.
    unsafe { Count::sub(count, units) }
}

#[test]
fn a_count_takes_units_until_it_has_been_zero() {
    for is_flagged in [false, true] {
        let count = Count::new(2);
        if is_flagged {
            count.flag();
        }
        count.add(3);
        assert!(!sub(&count, 4) && count.try_add() && !sub(&count, 1));
        assert!(!count.is_zero() && !count.is_blank());
        assert!(sub(&count, 1) && !count.try_add() && count.is_zero());
        assert_eq!(count.is_blank(), !is_flagged);
    }
}

#[test]
fn the_last_unit_wakes_the_watcher() {
    for is_flagged in [false, true] {
        let (count, parker) = (Count::new(2), Parker::new());
        let unparker = parker.unparker();
        if is_flagged {
            count.flag();
        }
        // SAFETY: the unparker outlives the units.
        unsafe { count.watch(&unparker) };
        assert!(!sub(&count, 1) && sub(&count, 1));
        assert!(!parker.park(Some(sync::now() + Duration::from_secs(60))));
    }
}

#[test]
fn a_walk_up_a_chain_ends_at_the_depth_that_it_wants() {
    let props = Props::new();
    let (chain, other) = (props.chain(8 * PERIOD + 3), props.chain(PERIOD));
    for (index, group) in chain.iter().enumerate().rev().step_by(5) {
        assert_eq!(group.depth() as usize, index + 1);
        for (outer, depth) in chain.iter().zip(1..) {
            let expected = if depth as usize > index { group } else { outer };
            assert!(ptr::eq(group.around(depth).unwrap(), *expected));
        }
        assert!(group.is_under(chain[0].lane()) && !group.is_under(other[0].lane()));
    }
}

#[test]
fn a_shortcut_drops_the_lowest_bit_of_the_depth() {
    let props = Props::new();
    let chain = props.chain(7 * PERIOD);
    let target = |periods: usize| chain[periods * PERIOD - 1].shortcut().unwrap().depth() as usize;
    assert_eq!([7, 6, 4].map(target), [6 * PERIOD, 4 * PERIOD, 0]);
}

fn noted(chain: &[&Group]) -> Vec<usize> {
    let noted = chain.iter().filter(|group| group.extra().is_some());
    Vec::from_iter(noted.map(|group| group.depth() as usize))
}

#[test]
fn a_walk_takes_each_shortcut_that_does_not_overshoot() {
    let notes_of_walk = |from: usize, to: usize| {
        let props = Props::new();
        let chain = props.chain(from);
        assert_eq!(
            chain[from - 1].around(to as u32).unwrap().depth() as usize,
            to
        );
        noted(&chain)
    };
    assert_eq!(notes_of_walk(PERIOD - 1, 0), []);
    assert_eq!(notes_of_walk(3 * PERIOD + 1, 2 * PERIOD + 1), []);
    assert_eq!(notes_of_walk(3 * PERIOD + 1, 2 * PERIOD), [3 * PERIOD]);
    assert_eq!(notes_of_walk(3 * PERIOD + 1, PERIOD), [3 * PERIOD]);
}

#[test]
fn a_visit_is_as_deep_as_its_root_and_of_its_finish() {
    let props = Props::new();
    let proxy = props.keep(Group::proxy(7));
    // SAFETY: the proxy is kept as long, and has that depth.
    let visit = props.keep(unsafe { Group::visit(Kind::Visit, proxy, 7, 0) });
    assert_eq!([proxy.depth(), visit.depth()], [7, 7]);
    assert!(visit.lane() == proxy.lane());
    // SAFETY: the visit is kept as long.
    let inner = props.keep(unsafe { Group::root(visit, 0) });
    assert_eq!([inner, visit, proxy].map(Group::depth), [8, 7, 7]);

    proxy.set_rules(Rules {
        is_clean_up: true,
        ..Rules::default()
    });
    assert!(proxy.is_clean_up() && !visit.is_clean_up());
    assert!(visit.cancel() && !proxy.cancel() && proxy.is_cancelled());
}

#[test]
fn a_cancellation_reaches_down_a_chain_past_its_notes() {
    let cancels: [fn(&Group); 2] = [|root| assert!(root.cancel()), Group::cancel_around];
    for cancel in cancels {
        let props = Props::new();
        let chain = props.chain(3 * PERIOD + 1);
        assert!(chain.iter().all(|group| !group.is_under_cancelled()));
        assert_eq!(noted(&chain), [PERIOD, 2 * PERIOD, 3 * PERIOD]);
        assert!(
            chain[0].around(0).unwrap().extra().is_none(),
            "nothing would free it"
        );
        cancel(chain[PERIOD + 1]);
        for (index, group) in chain.iter().enumerate().rev() {
            assert_eq!(group.is_under_cancelled(), index > PERIOD);
        }
        assert_eq!(
            chain[3 * PERIOD - 1].make_extra().answer.load(Relaxed),
            u64::MAX
        );
    }
}
