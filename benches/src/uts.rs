//! Unbalanced Tree Search with a task for every node.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use examples::uts::{Node, Tree};

use crate::{Side, rayon_pool, runtime};

pub(crate) const T1_NODES: u64 = 4_130_071;
pub(crate) const T3_NODES: u64 = 4_112_897;

pub(crate) fn t1(threads: usize) -> Vec<Side> {
    sides(Tree::T1, threads)
}

pub(crate) fn t3(threads: usize) -> Vec<Side> {
    sides(Tree::T3, threads)
}

fn sides(tree: Tree, threads: usize) -> Vec<Side> {
    fn ours(scope: &async_finish::Scope<'_>, tree: Tree, node: Node) {
        count_node();
        for i in 0..tree.children(&node) {
            let child = node.child(i);
            scope.spawn(move |s| ours(s, tree, child));
        }
    }

    fn peer(scope: &rayon::Scope<'_>, tree: Tree, node: Node) {
        count_node();
        for i in 0..tree.children(&node) {
            let child = node.child(i);
            scope.spawn(move |s| peer(s, tree, child));
        }
    }

    let check = move |walk: &dyn Fn()| {
        let before = nodes_counted();
        walk();
        assert_eq!(nodes_counted() - before, tree.published().nodes);
    };
    let (runtime, pool) = (runtime(1, threads), rayon_pool(threads));
    let ours = move || runtime.run(|| async_finish::finish(|s| ours(s, tree, tree.root())));
    let peer = move || pool.scope(|s| peer(s, tree, tree.root()));
    vec![
        Side::ours(move || check(&ours)),
        Side::peer("rayon::scope", Some(1.3), move || check(&peer)),
        Side::peer("serial", Some(1.7), move || {
            assert_eq!(tree.walk_serial(), tree.published())
        }),
    ]
}

/// One thread's count of nodes. Only that thread writes it, and the end of a walk orders the reads.
#[derive(Default)]
#[repr(align(128))]
struct Counter(AtomicU64);

static COUNTERS: Mutex<Vec<&Counter>> = Mutex::new(Vec::new());

#[inline]
fn count_node() {
    thread_local! {
        static COUNTER: &'static Counter = {
            let counter = Box::leak(Box::default());
            COUNTERS.lock().expect("no walk panics").push(counter);
            counter
        };
    }
    COUNTER.with(|counter| counter.0.store(counter.0.load(Relaxed) + 1, Relaxed));
}

fn nodes_counted() -> u64 {
    let counters = COUNTERS.lock().expect("no walk panics");
    counters.iter().map(|counter| counter.0.load(Relaxed)).sum()
}
