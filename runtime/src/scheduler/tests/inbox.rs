use std::iter;

use super::Props;
use crate::scheduler::inbox::{Inbox, Want};
use crate::scheduler::task::{Group, TaskId};
use crate::scheduler::tuning::ROUND_PERIOD;

fn fill(inbox: &Inbox, props: &Props, group: &Group, count: usize) -> Vec<TaskId> {
    props.tasks(group, count, |task| inbox.extend([task]))
}

#[test]
fn the_deepest_go_first_but_some_takes_go_round() {
    let (props, inbox) = (Props::new(), Inbox::new());
    let roots: [_; 3] = props.nest();
    let tasks = (0..10 * ROUND_PERIOD).flat_map(|_| roots.map(|root| props.task(root)));
    inbox.extend(tasks);
    for round in [1, 2, 3, 1, 2, 3] {
        let depths = (0..ROUND_PERIOD).map(|_| inbox.take(Want::Any).unwrap().group().depth());
        assert!(depths.eq(iter::once(round).chain([3; ROUND_PERIOD - 1])));
    }
}

#[test]
fn a_choosy_take_does_not_move_the_round_on() {
    let (props, inbox) = (Props::new(), Inbox::new());
    let roots: [_; 3] = props.nest();
    let [outer, ..] = roots.map(|root| fill(&inbox, &props, root, 2));
    assert!(inbox.take(Want::Of(roots[1].lane())).is_some());
    assert!(inbox.take(Want::Any).unwrap().id() == outer[0]);
}

#[test]
fn each_want_gets_only_what_it_covers() {
    let props = Props::new();
    let ([outer, inner], [_, stranger], [_, _, deep]) = (props.nest(), props.nest(), props.nest());
    let task = || props.task(inner);
    for queued in [1, 2] {
        let check = |want: &dyn Fn(TaskId) -> Want, is_covered: bool| {
            let (inbox, first) = (Inbox::new(), task());
            let (want, id) = (want(first.id()), first.id());
            assert_eq!(want.covers(&first), is_covered);
            inbox.extend(
                iter::once(first)
                    .chain(iter::repeat_with(task))
                    .take(queued),
            );
            assert_eq!(inbox.has(want), is_covered);
            assert!(inbox.take(want).map(|task| task.id()) == is_covered.then_some(id));
            assert_eq!(inbox.is_empty(), is_covered && queued == 1);
        };
        check(&|_| Want::Any, true);
        check(&|_| Want::Under(outer.lane()), true);
        check(&|_| Want::Under(stranger.lane()), false);
        check(&|_| Want::Under(deep.lane()), false);
        check(&|_| Want::Of(inner.lane()), true);
        check(&|_| Want::Of(outer.lane()), false);
        check(&|id| Want::Named(inner.lane(), id), true);
        check(&|_| Want::Named(inner.lane(), task().id()), false);
        check(&|_| Want::Deepest(2), true);
        check(&|_| Want::Deepest(3), false);
    }
}

#[test]
fn a_take_that_passes_a_task_over_is_no_service() {
    let (props, inbox) = (Props::new(), Inbox::new());
    let [outer, inner] = props.nest();
    let ids = fill(&inbox, &props, outer, 4);
    fill(&inbox, &props, inner, 2);
    let is_service = |want| {
        let before = inbox.served();
        assert!(inbox.take(want).is_some());
        inbox.served() != before
    };
    assert!(is_service(Want::Any));
    assert!(!is_service(Want::Of(inner.lane())));
    assert!(!is_service(Want::Under(inner.lane())));
    assert!(!is_service(Want::Named(outer.lane(), ids[2])));
    assert!(is_service(Want::Named(outer.lane(), ids[1])));
    assert!(is_service(Want::Of(outer.lane())));
}
