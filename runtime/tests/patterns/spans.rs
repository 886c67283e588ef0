//! The `tracing` feature: a task runs in the span that its spawner was in.

use async_finish::{
    Scope, at, broadcast, finish, join, kill, parallel, places, resilient_map, try_finish,
};
use tracing::{Span, dispatcher, info_span};
use tracing_subscriber::Registry;
use tracing_subscriber::layer::{Identity, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;

use crate::common::process::isolated;
use crate::common::sync::{Counter, Gate};
use crate::common::*;

/// Runs a test in a process whose global subscriber keeps track of spans.
fn traced(test: fn()) {
    isolated(move || {
        // Without a layer, a registry never forgets a span.
        let subscriber = Registry::default().with(Identity::new());
        tracing::subscriber::set_global_default(subscriber).unwrap();
        test();
    });
}

/// The names of a span and its parents, as in `outer/inner`. It is empty once the span has closed.
fn path_of(id: Option<tracing::Id>) -> String {
    dispatcher::get_default(|dispatch| {
        let registry = dispatch.downcast_ref::<Registry>().unwrap();
        let span = id.as_ref().and_then(|id| registry.span(id));
        let spans = span.iter().flat_map(|span| span.scope().from_root());
        Vec::from_iter(spans.map(|span| span.name())).join("/")
    })
}

fn path() -> String {
    path_of(Span::current().id())
}

#[test]
fn tasks_inherit_their_spawners_span_across_places() {
    traced(|| {
        run_under(&ALL, pool(3, 2), |_, _| {
            let (_job, checked) = (info_span!("job").entered(), Counter::default());
            finish(|s| {
                for place in places() {
                    let _sending = info_span!("send").entered();
                    s.async_at(place, |s| {
                        assert_eq!(path(), "job/send");
                        let _part = info_span!("part").entered();
                        s.spawn(|_| {
                            assert_eq!(at(next_place(), path), "job/send/part");
                            checked.bump();
                        });
                    });
                }
            });
            assert_eq!((checked.get(), path()), (3, "job".into()));
        })
    });
}

#[test]
fn a_stolen_half_of_a_join_and_every_pattern_inherit_it() {
    traced(|| {
        run_under(&ALL, pool(2, 2), |_, _| {
            let (_job, stolen) = (info_span!("job").entered(), Gate::default());
            let check = || assert_eq!(path(), "job");
            join(|| stolen.wait(), || (stolen.open(), check()));
            broadcast(check);
            parallel(0..100).across_places().for_each(|_| check());
            resilient_map(&[(); 100], |()| check()).unwrap();
            finish(|s| s.future_at(P1, |_| check()).wait()).unwrap();
        })
    });
}

#[test]
fn a_future_that_its_waiter_runs_is_in_its_spawners_span() {
    traced(|| {
        run(pool(1, 1).detect_blocking(false), |_| {
            finish(|s| {
                let handle = info_span!("job").in_scope(|| s.future(|_| path()));
                let _waiting = info_span!("wait").entered();
                assert_eq!(handle.wait().unwrap(), "job");
                assert_eq!(path(), "wait");
            });
        })
    });
}

#[test]
fn a_span_is_left_and_closed_whatever_becomes_of_its_tasks() {
    traced(|| {
        run_under(&RESILIENT, pool(3, 1), |_, _| {
            kill(P2).unwrap();
            let fates: [fn(&Scope); 3] = [
                |s| s.async_at(P1, |_| panic!("in a span")),
                |s| s.async_at(P2, |_| ()),
                |s| (s.cancel(), s.async_at(P1, |_| ())).0,
            ];
            for fate in fates {
                let span = info_span!("job");
                let id = span.id();
                drop(span.in_scope(|| try_finish(fate)));
                assert_eq!(path_of(id.clone()), "job");
                drop(span);
                assert_eq!((path_of(id), at(P1, path)), Default::default());
            }
        })
    });
}
