//! Cancellations, deaths and clean-ups.

use std::sync::atomic::Ordering::Relaxed;

use crate::base::error::Failures;
use crate::scheduler::pool::Pool;
use crate::scheduler::pool::rig::{Rig, config};
use crate::scheduler::task::{Fate, Group, Kind, Rules};
use crate::scheduler::tests::Props;
use crate::scheduler::{Limit, Trade};

#[test]
fn a_cancellation_alerts_every_pool_once_until_it_ends() {
    let (props, rig) = (Props::new(), Rig::new(&config(1, 1), &[]));
    let (pool, [root], [other]) = (&rig.pools[0], props.nest(), props.nest());
    pool.cancel(root);
    pool.cancel(root);
    assert_eq!(rig.cancellations.load(Relaxed), 1);
    assert!(rig.pools.iter().all(Pool::is_alert));
    assert!(pool.fate(root) == Fate::Discard && pool.fate(other) == Fate::Run);
    pool.end_cancellation();
    assert!(!rig.pools.iter().any(Pool::is_alert));
}

#[test]
fn a_death_spares_what_is_under_an_open_clean_up_of_its_place() {
    let (props, rig) = (Props::new(), Rig::new(&config(1, 1), &[]));
    let (pool, [outer, clean_up, inner]) = (&rig.pools[0], props.nest());
    // SAFETY: the root is kept as long, and has that depth.
    let visit = props.keep(unsafe { Group::visit(Kind::Visit, inner, 3, 0) });
    clean_up.set_rules(Rules {
        is_clean_up: true,
        ..Rules::default()
    });
    pool.alert();
    assert!(pool.mark_dead() && !pool.mark_dead());
    let runs = || [outer, clean_up, inner, visit].map(|group| pool.fate(group) == Fate::Run);
    let open = pool.open_clean_up();
    assert_eq!(runs(), [false, true, true, false]);
    drop(open);
    assert_eq!(runs(), [false; 4]);
}

#[test]
fn a_pool_passes_trades_between_a_limit_and_its_host() {
    let (props, rig) = (Props::new(), Rig::new(&config(1, 1), &[]));
    let (pool, [root]) = (&rig.pools[0], props.nest());
    root.set_rules(Rules {
        limit: Some(Limit::new(1)),
        ..Rules::default()
    });
    let [_, first, second] = rig.pools.each_ref().map(|pool| pool.place);
    pool.trade(root, first, Trade::Ask);
    pool.trade(root, second, Trade::Ask);
    pool.write_off(root, first);
    let trades = rig.trades.lock();
    assert!(matches!(trades[..], [Trade::Grant(a), Trade::Grant(b)] if (a, b) == (first, second)));
}

#[test]
fn a_failure_cancels_only_a_finish_that_fails_fast() {
    for fails_fast in [false, true] {
        let (props, rig) = (Props::new(), Rig::new(&config(1, 1), &[]));
        let [root] = props.nest();
        assert!(root.is_settled());
        root.set_rules(Rules {
            fails_fast,
            ..Rules::default()
        });
        rig.pools[0].fail(root, Failures::default());
        assert_eq!(root.is_cancelled(), fails_fast);
        assert!(!root.is_settled(), "its extra part has yet to be freed");
    }
}
