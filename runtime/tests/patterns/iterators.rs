//! A loop's sources, adaptors and consumers, each against std's.

use std::collections::*;
use std::rc::Rc;
use std::sync::Mutex;

use async_finish::{blocking, here, is_cancelled, kill, parallel, try_finish};

use crate::common::sync::{Counter, Gate, counters};
use crate::common::*;

/// Runs `test` on one worker, and on several at several places.
fn on_pools(test: fn()) {
    for (places, workers) in [(1, 1), (3, 2)] {
        run(pool(places, workers), move |_| test());
    }
}

#[test]
fn every_collection_is_a_source_in_its_own_order() {
    macro_rules! check {
        ($($collection:expr),* $(,)?) => {$(
            let collection = $collection;
            let expected = Vec::from_iter(collection.iter());
            assert_eq!(parallel(&collection).across_places().collect::<Vec<_>>(), expected);
            let expected = Vec::from_iter(collection.clone());
            assert_eq!(parallel(collection).collect::<Vec<_>>(), expected);
        )*};
    }
    on_pools(|| {
        let words = || (0..300).map(|n| format!("{}", n * 7 % 300));
        check!(
            Vec::from_iter(words()),
            Box::<[_]>::from_iter(words()),
            ["a", "b", "c"].map(String::from),
            VecDeque::from_iter(words()),
            LinkedList::from_iter(words()),
            BinaryHeap::from_iter(words()),
            BTreeSet::from_iter(words()),
            HashSet::<_>::from_iter(words()),
            BTreeMap::from_iter(words().enumerate()),
            HashMap::<_, _>::from_iter(words().enumerate()),
            vec![(); 1000],
            Vec::<String>::new(),
        );
        let mut map = HashMap::<_, _>::from_iter((0..100).map(|n| (n, 0)));
        parallel(&mut map).for_each(|(key, value)| *value = 2 * key);
        assert!(map.iter().all(|(key, value)| *value == 2 * key));
        let mut queue = VecDeque::from([1, 2]);
        parallel(&mut queue).for_each(|n| *n *= 2);
        assert_eq!(queue, [2, 4]);
    });
}

#[test]
fn every_collection_can_be_built() {
    macro_rules! check {
        ($map:expr => $($collection:ty),*) => {$(
            let (all, some) = (parallel(0..500), parallel(0..500).filter(|n| n % 3 > 0));
            assert_eq!(all.map($map).collect::<$collection>(), (0..500).map($map).collect::<$collection>());
            let expected: $collection = (0..500).filter(|n| n % 3 > 0).map($map).collect();
            assert_eq!(some.map($map).collect::<$collection>(), expected);
        )*};
    }
    on_pools(|| {
        check!(|n: u32| n % 97 => Vec<_>, Box<[_]>, Rc<[_]>, VecDeque<_>, LinkedList<_>, BTreeSet<_>, HashSet<_>);
        // The last value of each key wins.
        check!(|n: u32| (n % 7, n) => BTreeMap<_, _>, HashMap<_, _>);
        check!(|n: u32| n.to_string() => String);
        check!(|n: u32| char::from_u32(0x3b1 + n % 20) => Option<String>);
        check!(|n: u32| if n % 200 == 199 { Err(n) } else { Ok(n) } => Result<Vec<_>, _>);
        check!(|n: u32| Ok::<_, ()>((n, n)) => Result<HashMap<_, _>, _>);
        check!(|n: u32| if n < 400 { Ok((n != 200).then_some(n)) } else { Err(n) } => Result<Option<Vec<_>>, _>);
        check!(|n: u32| if n != 200 { Ok((n < 400).then_some(n)) } else { Err(n) } => Result<Option<Vec<_>>, _>);
        let heap: BinaryHeap<_> = parallel(0..9).collect();
        assert_eq!(heap.into_sorted_vec(), Vec::from_iter(0..9));
    });
}

#[test]
fn positions_pass_through_map_and_zip() {
    on_pools(|| {
        let names = Vec::from_iter((0..70).map(|n| n.to_string()));
        let ours = parallel(5..100)
            .map(|n| n * 2)
            .zip(names.clone())
            .enumerate();
        let ours = ours
            .zip(parallel(&names).map(String::len).limit(2))
            .across_places();
        let std = (5..100).map(|n| n * 2).zip(names.clone()).enumerate();
        assert_eq!(
            ours.collect::<Vec<_>>(),
            Vec::from_iter(std.zip(names.iter().map(String::len)))
        );

        let pairs = parallel(0..5).zip(vec![7; 9]).chunks(2).map(Vec::from_iter);
        assert_eq!(pairs.flat_map(|pair| pair).count(), 5);
        let sums = parallel(vec![1, 2, 3, 4, 5])
            .chunks(2)
            .map(|chunk| chunk.iter().sum());
        assert_eq!(sums.collect::<Vec<i32>>(), [3, 7, 5]);
    });
}

#[test]
fn ties_and_empty_loops_come_out_as_in_std() {
    on_pools(|| {
        assert_eq!(parallel(0..1000).min_by_key(|n| n % 10), Some(0));
        assert_eq!(parallel(0..1000).max_by_key(|n| n % 10), Some(999));
        let none = || parallel(0..1000).filter(|_| false);
        assert_eq!(
            (
                none().sum::<i32>(),
                none().count(),
                none().reduce_with(i32::max)
            ),
            (0, 0, None)
        );
        assert_eq!((none().any(|_| true), none().all(|_| false)), (false, true));
        assert_eq!(none().find_first(|_| true), None);
        assert_eq!(none().try_for_each(|_| None), Some(()));
    });
}

#[test]
fn with_a_grain_a_sum_of_floats_is_the_same_everywhere() {
    let sum = || {
        let terms = parallel(1..200_000).map(|n| (1.0 / n as f32).sin());
        terms.grain(1000).across_places().sum::<f32>().to_bits()
    };
    let sums = [(1, 1), (1, 4), (3, 2)]
        .map(|(places, workers)| run(pool(places, workers), move |_| sum()));
    assert_eq!(sums, [sums[0]; 3]);
}

#[test]
fn map_init_keeps_its_state_on_one_thread_and_makes_few() {
    on_pools(|| {
        let made = Counter::default();
        let init = || (made.bump(), Rc::new(std::thread::current().id())).1;
        let is_ours = |id: &mut Rc<_>, _| **id == std::thread::current().id();
        assert!(
            parallel(0..100_000)
                .limit(2)
                .map_init(init, is_ours)
                .all(|is_ours| is_ours)
        );
        assert!((1..=200).contains(&made.get()), "{}", made.get());
    });
}

#[test]
fn searches_of_a_range_without_end_stop() {
    run_under(&ALL, pool(3, 2), |_, _| {
        let all = || parallel(0..usize::MAX).across_places();
        assert_eq!(all().find_first(|n| n % 1000 == 999), Some(999));
        assert!(all().any(|n| n == usize::MAX / 3 + 5) && !all().all(|n| n < 5000));
        let check = |n| if n % 1000 == 999 { Err(n) } else { Ok(()) };
        assert_eq!(all().limit(2).try_for_each(check), Err(999));
        assert!(parallel(0..2).flat_map(|_| 0u64..).any(|n| n == 77));
        let some = all()
            .filter(|n| n % 2 == 0)
            .map(|n| (n < 5000).then_some(n));
        assert_eq!(some.collect::<Option<Vec<_>>>(), None);
    });
}

#[test]
fn a_stop_reaches_into_an_items_endless_elements_and_precedes_any_large_allocation() {
    run(pool(1, 2), |_| {
        let later_started = Gate::default();
        let pairs = parallel(0..2).flat_map(|item| (0u64..).map(move |n| (item, n)));
        assert!(pairs.any(|(item, _)| {
            if item == 0 {
                later_started.wait()
            } else {
                later_started.open()
            }
            item == 0
        }));
        let results = parallel(0..usize::MAX).map(|n| if n < 10 { Ok(n) } else { Err(n) });
        assert_eq!(results.collect::<Result<Vec<_>, _>>(), Err(10));
    });
}

#[test]
fn a_panic_after_flat_map_skips_no_element_and_one_inside_it_ends_its_item() {
    on_pools(|| {
        let each = |_| fail("element");
        let result = try_finish(|_| parallel(0..20).flat_map(|_| 0..5).for_each(each));
        assert_eq!(failures(result).len(), 100);
        let broken = |_| std::iter::repeat_with(|| fail("iterator"));
        assert_eq!(
            failures(try_finish(|_| parallel(0..20).flat_map(broken).count())).len(),
            20
        );
    });
}

#[test]
fn a_match_cancels_later_items_and_no_earlier_one() {
    run(pool(1, 3), |_| {
        let (started, told) = (Counter::default(), Gate::default());
        let found = parallel(0..3).grain(1).find_first(|&n| {
            started.bump();
            blocking(|| eventually("all three start", || started.get() == 3));
            match n {
                0 => told.wait(),
                1 => return true,
                _ => _ = (eventually("the last is told", is_cancelled), told.open()),
            }
            assert_eq!(is_cancelled(), n == 2);
            true
        });
        assert_eq!(found, Some(0));
    });
}

#[test]
fn a_panic_in_one_side_of_a_zip_leaves_the_other_pairs_in_step() {
    on_pools(|| {
        let seen = Mutex::new(BTreeSet::new());
        let left = parallel(0..300).map(|n| (n % 7 == 0).then(|| fail("left")).map_or(n, |()| 0));
        let result = try_finish(|_| {
            left.zip(0..300)
                .for_each(|pair| _ = seen.lock().unwrap().insert(pair))
        });
        assert_eq!(failures(result).len(), 43);
        assert!(
            seen.into_inner()
                .unwrap()
                .into_iter()
                .eq((0..300).filter(|n| n % 7 > 0).map(|n| (n, n)))
        );
    });
}

#[test]
fn a_death_drops_each_item_and_each_result_once() {
    run_under(&RESILIENT, pool(3, 2), |_, _| {
        let [items, made, results] = &counters();
        let source = Vec::from_iter((0..900).map(|n| (n, items.token())));
        let make = |(n, _token)| {
            if n == 400 {
                kill(here()).unwrap();
            }
            (made.bump(), results.token())
        };
        let result = try_finish(|_| {
            parallel(source)
                .across_places()
                .map(make)
                .collect::<Vec<_>>()
        });
        assert_eq!(failures(result), [died(P1)]);
        assert_eq!((items.get(), results.get()), (900, made.get()));
    });
}
