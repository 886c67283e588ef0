use std::iter;
use std::sync::Arc;

use super::Props;
use crate::base::place::Place;
use crate::base::sync::Parker;
use crate::scheduler::limit::{Limit, Order, Step, Tickets, Trade};
use crate::scheduler::pool::State;
use crate::scheduler::pool::rig::{Rig, config};
use crate::scheduler::task::TaskId;
use crate::scheduler::tuning::INBOX_PERIOD;

const P1: Place = Place::new(1);
const P2: Place = Place::new(2);

/// A limit whose steps are told in words, such as "run, ticket 1".
struct Scene {
    limit: Limit,
    rig: Arc<Rig>,
    props: Props,
}

impl Scene {
    fn new(limit: Limit) -> Self {
        let (rig, props) = (Rig::new(&config(1, 1), &[]), Props::new());
        Self { limit, rig, props }
    }

    fn push(&self, place: usize) -> String {
        let task = self.props.task(self.props.chain(1)[0]);
        tell(self.limit.push(&self.rig.pools[place], task, Order::Oldest))
    }

    fn redeem(&self, place: usize) -> String {
        tell(self.limit.redeem(&self.rig.pools[place]))
    }

    fn release(&self, place: usize) -> String {
        tell(self.limit.release(&self.rig.pools[place]))
    }

    fn hear(&self, from: Place, trade: Trade) -> String {
        tell_tickets(self.limit.trade(&self.rig.pools[0], from, trade))
    }

    fn grant(&self) -> String {
        self.hear(P1, Trade::Grant(Place::new(0)))
    }

    fn lift(&self) -> String {
        tell_tickets(self.limit.lift(&self.rig.pools[0]))
    }

    fn make_busy(&self, place: usize) {
        self.rig.pools[place].add_puppet(State::Running, false);
    }
}

fn tell(Step { task, tickets }: Step) -> String {
    let local = (tickets.local.iter()).map(|(place, _)| format!("ticket {}", place.index()));
    let trades = tickets.trades.iter().map(|trade| match trade {
        Trade::Ask => "ask".to_owned(),
        Trade::Grant(place) => format!("grant {}", place.index()),
        Trade::GiveBack => "give back".to_owned(),
    });
    let run = task.map(|_| "run".to_owned());
    Vec::from_iter(run.into_iter().chain(local).chain(trades)).join(", ")
}

fn tell_tickets(tickets: Tickets) -> String {
    let task = None;
    tell(Step { task, tickets })
}

/// The only permit is in use at place 0, and each of `waiting` has a task.
fn contended(waiting: &[usize]) -> Scene {
    let scene = Scene::new(Limit::new(1));
    assert_eq!([scene.push(0), scene.redeem(0)], ["ticket 0", "run"]);
    for &place in waiting {
        assert_eq!(scene.push(place), "");
    }
    scene
}

#[test]
fn a_line_has_one_ticket_and_as_many_tasks_running_as_permits() {
    let scene = Scene::new(Limit::new(2));
    assert_eq!([0; 3].map(|at| scene.push(at)), ["ticket 0", "", ""]);
    assert_eq!([0; 2].map(|at| scene.redeem(at)), ["run, ticket 0", "run"]);
    assert!(!scene.limit.is_empty());
    assert_eq!([0; 3].map(|at| scene.release(at)), ["run", "", ""]);
    assert!(scene.limit.is_empty());
}

#[test]
fn the_body_waits_from_full_to_half() {
    let (scene, body) = (Scene::new(Limit::new(4)), Parker::new().unparker());
    let full = [0; 4].map(|at| (scene.push(at), scene.limit.is_full()).1);
    assert_eq!(full, [false, false, false, true]);
    let drained = [0; 3].map(|at| (scene.redeem(at), scene.limit.has_drained(&body)).1);
    assert_eq!(drained, [false, true, true]);
}

#[test]
fn a_permit_moves_to_a_place_that_has_none_and_a_free_turn() {
    assert_eq!(contended(&[1, 0]).release(0), "ticket 1");
    assert_eq!(contended(&[0, 1]).release(0), "run");

    let scene = contended(&[1, 0]);
    scene.make_busy(1);
    assert_eq!(scene.release(0), "run");
}

#[test]
fn a_permit_stays_if_the_other_place_has_one() {
    let scene = Scene::new(Limit::new(2));
    for place in [0, 1] {
        scene.push(place);
        assert_eq!(scene.redeem(place), "run");
    }
    assert_eq!([scene.push(1), scene.push(0)], ["", ""]);
    assert_eq!(scene.release(0), "run");
}

#[test]
fn a_place_is_starved_again_once_its_task_has_ended() {
    let scene = contended(&[1, 1, 0, 0]);
    for _ in 0..2 {
        assert_eq!([scene.release(0), scene.redeem(1)], ["ticket 1", "run"]);
        assert_eq!([scene.release(1), scene.redeem(0)], ["ticket 0", "run"]);
    }
}

#[test]
fn tickets_go_as_far_as_the_first_place_with_a_free_turn() {
    assert_eq!(contended(&[1, 2]).release(0), "ticket 1");

    let scene = contended(&[1, 2]);
    scene.make_busy(1);
    assert_eq!(scene.lift(), "ticket 1, ticket 2");
}

#[test]
fn tasks_in_order_get_their_share_of_a_line() {
    let Scene { limit, rig, props } = &Scene::new(Limit::new(1));
    let (pool, [root]) = (&rig.pools[0], props.nest());
    let push = |count, order| props.tasks(root, count, |task| _ = limit.push(pool, task, order));
    let period = INBOX_PERIOD as usize;
    let (in_order, mut expected) = (push(2, Order::Oldest), push(period, Order::Any));
    expected.reverse();
    expected.insert(period - 1, in_order[0]);
    expected.push(in_order[1]);

    let started = iter::successors(limit.redeem(pool).task, |_| limit.release(pool).task);
    assert!(started.map(|task| task.id()).eq(expected));
}

#[test]
fn a_task_that_is_lent_a_permit_skips_the_line() {
    let scene = contended(&[]);
    let (limit, pool, [root]) = (&scene.limit, &scene.rig.pools[1], scene.props.nest());
    let send = |lend: &dyn Fn(TaskId)| {
        let task = scene.props.task(root);
        limit.send(task.id(), false);
        lend(task.id());
        (task.id(), limit.arrive(pool, task, false).is_err())
    };
    let (_, skips) = send(&|id| assert!(limit.lend(P1, id, || true).is_none()));
    assert!(skips && limit.is_empty());

    let (id, skips) = send(&|id| assert!(limit.lend(P1, id, || false).is_none()));
    assert!(!skips && !limit.is_empty());
    let task = limit.lend(P1, id, || true).unwrap();
    assert!(limit.arrive(pool, task, false).is_err() && limit.is_empty());
}

#[test]
fn the_home_grants_its_permits_in_turn() {
    let home = Scene::new(Limit::new(2));
    let asks = [P1, P1, P1, P2].map(|from| home.hear(from, Trade::Ask));
    assert_eq!(asks, ["grant 1", "grant 1", "", ""]);
    let back = [P1, P1, P1, P2].map(|from| home.hear(from, Trade::GiveBack));
    assert_eq!(back, ["grant 1", "grant 2", "", ""]);
    assert!(home.limit.is_empty());
    let asks = [P2; 3].map(|from| home.hear(from, Trade::Ask));
    assert_eq!(asks, ["grant 2", "grant 2", ""]);
}

#[test]
fn a_process_that_asks_is_starved_while_it_has_no_permit() {
    let home = contended(&[]);
    for _ in 0..2 {
        assert_eq!([home.hear(P1, Trade::Ask), home.push(0)], ["", ""]);
        assert_eq!(home.release(0), "grant 1");
        assert_eq!(home.hear(P1, Trade::GiveBack), "ticket 0");
        assert_eq!(home.redeem(0), "run");
    }
}

#[test]
fn a_task_that_is_sent_abroad_is_counted_once() {
    let home = Scene::new(Limit::new(2));
    home.limit.send_abroad(P1);
    assert!(!home.limit.is_empty() && !home.limit.is_full());
    assert_eq!(home.hear(P1, Trade::Ask), "grant 1");
    assert!(home.limit.is_empty());

    let (borrower, lifted) = (Scene::new(Limit::borrower()), home);
    lifted.lift();
    for scene in [borrower, lifted] {
        scene.limit.send_abroad(P1);
        assert!(scene.limit.is_empty());
    }
}

#[test]
fn all_that_a_dead_process_had_comes_back() {
    let home = Scene::new(Limit::new(2));
    (0..7).for_each(|_| home.limit.send_abroad(P1));
    let asks = [P1; 4].map(|from| home.hear(from, Trade::Ask));
    assert_eq!(asks, ["grant 1", "grant 1", "", ""]);
    assert_eq!([P2; 3].map(|from| home.hear(from, Trade::Ask)), [""; 3]);

    let freed = tell_tickets(home.limit.write_off(&home.rig.pools[0], P1));
    assert_eq!(freed, "grant 2, grant 2");
    assert_eq!(home.hear(P2, Trade::GiveBack), "grant 2");
    assert!(home.limit.is_empty());
}

#[test]
fn a_borrower_asks_for_each_task_and_keeps_no_permit() {
    let borrower = Scene::new(Limit::borrower());
    assert_eq!([0; 3].map(|at| borrower.push(at)), ["ask"; 3]);
    assert_eq!([borrower.grant(), borrower.redeem(0)], ["ticket 0", "run"]);
    assert_eq!([borrower.grant(), borrower.redeem(0)], ["ticket 0", "run"]);
    assert_eq!(borrower.release(0), "give back");
    assert_eq!(
        [borrower.grant(), borrower.grant()],
        ["ticket 0", "give back"]
    );
    assert_eq!(borrower.release(0), "run, give back");
    assert_eq!([borrower.redeem(0), borrower.release(0)], ["", "give back"]);
    assert_eq!(borrower.grant(), "give back");
}

#[test]
fn a_borrower_keeps_a_permit_for_each_task_in_any_order() {
    let borrower = Scene::new(Limit::borrower());
    let (pool, [root]) = (&borrower.rig.pools[0], borrower.props.nest());
    for order in [Order::Any, Order::Oldest, Order::Oldest] {
        let step = borrower.limit.push(pool, borrower.props.task(root), order);
        assert_eq!(tell(step), "ask");
    }
    let grants = [(); 4].map(|()| borrower.grant());
    assert_eq!(grants, ["ticket 0", "", "", "give back"]);
}

#[test]
fn a_lifted_limit_trades_no_more() {
    let borrower = Scene::new(Limit::borrower());
    assert_eq!([borrower.push(0), borrower.lift()], ["ask", "ticket 0"]);
    assert_eq!(
        [borrower.push(0), borrower.redeem(0)],
        ["", "run, ticket 0"]
    );
    assert_eq!(borrower.release(0), "run");

    let home = contended(&[]);
    assert_eq!([home.hear(P1, Trade::Ask), home.lift()], ["", ""]);
    assert_eq!(home.hear(P1, Trade::Ask), "");
    assert!(home.limit.is_empty());
}
