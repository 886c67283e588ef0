//! Place handles and block arrays.

use std::panic;
use std::sync::Mutex;

use async_finish::{
    BlockArray, FinishError, Owner, Place, PlaceHandle, Protocol, Team, call, everywhere, here,
    kill, places, remote, try_finish,
};

use crate::anywhere::anywhere;
use crate::common::*;
use crate::functions::note;
use crate::tasks::notes;

/// No serde value. It makes a note when it is dropped at a live place.
struct Tracked(Place, Mutex<u64>);

impl Drop for Tracked {
    fn drop(&mut self) {
        let uses = *self.1.get_mut().unwrap();
        if self.0 == here() {
            note(uses);
        }
        if uses == 13 {
            fail("unlucky");
        }
    }
}

#[remote]
fn bump(handle: PlaceHandle<Tracked>, by: u64) -> u64 {
    let value = handle.get_or_init(|| Tracked(here(), Mutex::new(0)));
    let mut uses = value.1.lock().unwrap();
    *uses += by;
    *uses
}

fn tracked(by: u64) -> Owner<PlaceHandle<Tracked>> {
    let owner = PlaceHandle::new();
    everywhere(bump::task(*owner, by)).run().unwrap();
    owner
}

#[remote]
fn own_and_panic() {
    let _owner = tracked(5);
    fail("the owner");
}

#[remote]
fn own_and_die() {
    let _owner = tracked(6);
    kill(here()).unwrap();
}

#[test]
fn a_handle_names_a_value_at_each_place_until_its_owner_is_dropped() {
    anywhere(&ALL, |_, _| {
        let all_notes = || Vec::from_iter(places().map(notes));
        let (first, second) = (tracked(1), PlaceHandle::new());
        assert_eq!(call(P2, bump::task(*first, 2)).unwrap(), 3);
        assert_eq!(call(P2, bump::task(*second, 7)).unwrap(), 7);
        assert!(first.get().is_some() && second.get().is_none());

        let stale = *first;
        drop(first);
        assert_eq!(all_notes(), [[1], [1], [3], [1]]);
        let error = call(P1, bump::task(stale, 1)).unwrap_err();
        assert_mentions(&error.to_string(), &["place 1", "after its data was freed"]);
        drop(second);
        assert_eq!(all_notes().concat(), [7]);

        assert_eq!(
            failures(call(P3, own_and_panic::task())),
            [panicked(P3, "the owner")]
        );
        assert_eq!(all_notes(), [[5]; 4]);
        let unlucky = try_finish(|_| drop(tracked(13)));
        assert_eq!(
            failures(unlucky),
            [P0, P1, P2, P3].map(|place| panicked(place, "unlucky"))
        );
        assert_eq!(all_notes(), [[13]; 4]);
    });
}

#[test]
fn data_is_freed_at_the_survivors_whoever_dies() {
    anywhere(&RESILIENT, |_, _| {
        let owner = tracked(1);
        kill(P2).unwrap();
        let short = everywhere(bump::task(*owner, 1)).over(&owner).run();
        assert_eq!(failures(short), [died(P2)]);
        drop(owner);
        assert_eq!([P0, P1, P3].map(notes), [[1]; 3]);

        assert_eq!(failures(call(P1, own_and_die::task())), [died(P1)]);
        drop(PlaceHandle::<()>::new());
        assert_eq!([P0, P3].map(notes), [[6]; 2]);
    });
}

#[test]
fn an_owner_may_outlive_its_runtime() {
    with_deadline(|| {
        let runtime = pool(2, 1).build().unwrap();
        let owner = runtime.run(PlaceHandle::new);
        let value = runtime.run(|| owner.get_or_init(|| 1));
        drop(runtime);
        assert_eq!(std::sync::Arc::into_inner(value), Some(1));
        let stale = *owner;
        drop(owner);
        assert!(
            pool(1, 1)
                .build()
                .unwrap()
                .run(|| panic::catch_unwind(|| stale.get()))
                .is_err()
        );
    });
}

/// Numbers the items from one, and checks halos of many widths.
#[remote]
fn check_halos(team: &mut Team, array: BlockArray<u32>) -> Result<usize, FinishError> {
    let mut block = array.block();
    let range = block.range();
    for (index, item) in range.clone().zip(block.iter_mut()) {
        assert_eq!((*item, array.place_of(index)), (0, here()));
        *item = index as u32 + 1;
    }
    let all = Vec::from_iter(1..=array.len() as u32);
    for width in [0, 1, 2, 3, 7, usize::MAX] {
        let (before, after) = block.exchange_halos(team, width)?;
        assert_eq!(before, all[range.start.saturating_sub(width)..range.start]);
        assert_eq!(
            after,
            all[range.end..range.end.saturating_add(width).min(all.len())]
        );
    }
    Ok(range.len())
}

fn check_arrays() {
    for len in [0, 1, 2, 3, 5, 8, 9, 23, 10_000] {
        let array = BlockArray::new(len);
        let lengths = everywhere(check_halos::task(*array)).gather().unwrap();
        let (first, last) = (lengths[0].1, lengths[lengths.len() - 1].1);
        assert!(lengths.is_sorted_by(|a, b| a.1 >= b.1) && first - last <= 1);
        assert!(array.to_vec().unwrap().into_iter().eq(1..=len as u32));
    }
}

#[remote]
fn fill(array: BlockArray<String>, text: String) {
    array.block().fill(text);
}

#[test]
fn blocks_cover_the_array_and_halos_are_its_items_around_them() {
    anywhere(&[Protocol::Default, Protocol::Place0], |_, protocol| {
        check_arrays();
        let partly_used = BlockArray::new(6);
        call(P1, fill::task(*partly_used, "x".into())).unwrap();
        assert_eq!(partly_used.to_vec().unwrap(), ["", "", "x", "x", "", ""]);
        let beyond: String = payload_of(|| partly_used.place_of(6));
        assert_mentions(&beyond, &["the index is 6", "6 items"]);

        if protocol.is_resilient() {
            let holed = BlockArray::new(8);
            kill(P1).unwrap();
            assert_eq!(failures(holed.to_vec()), [died(P1)]);
            assert_eq!(
                failures(everywhere(check_halos::task(*holed)).run()),
                [died(P1)]
            );
            check_arrays();
        }
    });
    (1..=7).for_each(|places| run(pool(places, 1), |_| check_arrays()));
}
