//! Playing a plan: the clock, and the threads of each rank.
//!
//! A rank polls while that does anything, and then sleeps until its next heartbeat or until a little
//! after something arrives.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::link::SimLink;
use super::network::{Network, Tag};
use super::plan::{Act, Plan};
use super::process::{Books, Process};
use crate::base::place::Place;
use crate::cluster::fuzz::Sights;
use crate::cluster::wire::{Exit, Flow, Look, Mode, Port, Pulse, Session};

const NEVER: Duration = Duration::MAX;
/// Long after any plan's last act, and any wait that follows it.
const HORIZON: Duration = Duration::from_secs(300);
/// How often a rank that drains looks at the clock.
const TICK: Duration = Duration::from_millis(50);

/// How a process ended.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Fate {
    /// After its goodbye.
    Left,
    /// With status 1, and perhaps an error.
    Failed(Option<String>),
    Crashed,
    /// By its fuse.
    Blown,
}

#[derive(PartialEq)]
pub(crate) struct Report {
    /// By rank, each with its time.
    pub(crate) fates: Vec<(Fate, Duration)>,
    pub(crate) books: Books,
    pub(crate) sights: Sights,
}

enum State {
    Running,
    /// Since that time.
    Draining(Fate, Duration),
    Gone(Fate, Duration),
}

struct Rank {
    process: Rc<Process>,
    pulse: Pulse<Box<dyn Fn(Duration)>>,
    /// When the fuse runs out.
    fuse: Rc<Cell<Duration>>,
    state: State,
    stalled_until: Duration,
    next_poll: Duration,
    /// Whether the last poll did anything, so that a worker may make the next.
    is_busy: bool,
}

struct Job<'p> {
    plan: &'p Plan,
    rng: Rng,
    /// Stands for time zero.
    epoch: Instant,
    network: Rc<RefCell<Network>>,
    ranks: Vec<Rank>,
    /// By time, and then by place in the plan.
    acts: BTreeMap<(Duration, usize), (usize, Act)>,
    /// Each rank's `next_poll`.
    polls: BTreeSet<(Duration, usize)>,
}

/// Plays a plan until every rank has exited.
pub(crate) fn run(plan: &Plan, rng: &mut Rng) -> Report {
    let network = Network::new(plan.ranks, plan.conditions, rng.fork());
    let (network, books, epoch) = (
        Rc::new(RefCell::new(network)),
        Rc::default(),
        Instant::now(),
    );
    let acts = plan.acts.iter().cloned().enumerate();
    let mut job = Job {
        plan,
        rng: rng.fork(),
        epoch,
        ranks: Vec::from_iter(
            (0..plan.ranks).map(|rank| Rank::start(rank, plan, epoch, &network, &books)),
        ),
        network,
        acts: BTreeMap::from_iter(
            acts.map(|(index, (time, rank, act))| ((time, index), (rank, act))),
        ),
        polls: BTreeSet::new(),
    };
    for rank in 0..plan.ranks {
        let start = job.network.borrow_mut().delay();
        job.wake(rank, start);
    }
    while job.step() {}

    let fate = |(index, rank): (usize, Rank)| match rank.state {
        State::Gone(fate, time) => (fate, time),
        _ => panic!("rank {index} never exits"),
    };
    Report {
        fates: job.ranks.into_iter().enumerate().map(fate).collect(),
        books: books.take(),
        sights: job.network.borrow().sights.clone(),
    }
}

impl Rank {
    fn start(
        index: usize,
        plan: &Plan,
        epoch: Instant,
        network: &Rc<RefCell<Network>>,
        books: &Rc<RefCell<Books>>,
    ) -> Self {
        let port = Port::new(Place::new(index), plan.ranks);
        port.open(SimLink::new(index, network), plan.conditions.window);
        let fuse = Rc::new(Cell::new(NEVER));
        let (lit, clock) = (Rc::clone(&fuse), Rc::clone(network));
        let light = move |time| lit.set(clock.borrow().now.saturating_add(time));
        Self {
            process: Rc::new(Process {
                port,
                protocol: plan.protocol,
                network: Rc::clone(network),
                books: Rc::clone(books),
                is_done: Cell::new(false),
            }),
            pulse: Pulse::start(plan.timeout, epoch, Box::new(light)),
            fuse,
            state: State::Running,
            stalled_until: Duration::ZERO,
            next_poll: NEVER,
            is_busy: false,
        }
    }
}

fn session<R>(process: &Process, f: impl FnOnce(&mut Session<'_, &Process>) -> R) -> R {
    process.port.session(process, f).expect("the port is open")
}

impl Job<'_> {
    fn now(&self) -> Duration {
        self.network.borrow().now
    }

    /// Does what is next, and returns whether anything was.
    fn step(&mut self) -> bool {
        let (poll, rank) = self.polls.first().copied().unwrap_or((NEVER, 0));
        let act = self.acts.first_entry().filter(|act| act.key().0 <= poll);
        if let Some(((time, index), (rank, act))) = act.map(|act| act.remove_entry()) {
            self.network.borrow_mut().now = time;
            match self.ranks[rank].stalled_until {
                later if later > time => _ = self.acts.insert((later, index), (rank, act)),
                _ => self.act(rank, act),
            }
        } else if poll < HORIZON {
            self.network.borrow_mut().now = poll;
            self.polls.pop_first();
            self.ranks[rank].next_poll = NEVER;
            self.poll(rank);
        } else {
            return false;
        }
        let alarms = self.network.borrow_mut().alarms.split_off(0);
        for (time, rank) in alarms {
            self.wake_after(rank, time);
        }
        true
    }

    /// Has a rank poll by that time, or as soon after it as it can.
    fn wake(&mut self, index: usize, time: Duration) {
        let (time, rank) = (time.max(self.now()), &mut self.ranks[index]);
        let time = time.max(rank.stalled_until);
        if time < rank.next_poll && !matches!(rank.state, State::Gone(..)) {
            self.polls.remove(&(rank.next_poll, index));
            self.polls.insert((time, index));
            rank.next_poll = time;
        }
    }

    fn wake_after(&mut self, rank: usize, time: Duration) {
        let nap = self.network.borrow_mut().delay();
        self.wake(rank, time + nap);
    }

    fn act(&mut self, index: usize, act: Act) {
        let (now, rank) = (self.now(), &mut self.ranks[index]);
        let process = Rc::clone(&rank.process);
        match (act, &rank.state) {
            (_, State::Gone(..)) => {}
            (Act::Crash, _) => {
                self.network.borrow_mut().crash(index);
                self.end(index, Fate::Crashed);
            }
            (Act::Stall(length), _) => {
                rank.stalled_until = now + length;
                self.polls.remove(&(rank.next_poll, index));
                rank.next_poll = NEVER;
                if let (fuse, State::Running) = (rank.fuse.get(), &rank.state)
                    && fuse < rank.stalled_until
                {
                    rank.state = State::Gone(Fate::Blown, fuse);
                }
            }
            // It holds the wire, or has no finish open.
            (_, State::Draining(..)) => {}
            _ if session(&process, |session| session.wire.is_leaving) => {}
            (Act::Send(to, shape, count), _) => {
                for _ in 0..count {
                    let packet = shape.sample(&mut self.rng);
                    process.post(Place::new(to), packet, self.rng.u8(..8) == 0);
                }
            }
            (Act::Inject(to, frame), _) => self.inject([index, to], Tag::Frame, frame),
            (Act::InjectPiece(to, size), _) => self.inject([index, to], Tag::Piece, vec![0; size]),
            (Act::Kill(victim), _) => {
                let flow = session(&process, |it| {
                    it.give_up_on(Place::new(victim), "was killed")
                });
                flow.unwrap_or_else(|exit| self.fail(index, *exit));
            }
            (Act::End, _) => {
                process.is_done.set(true);
                session(&process, |session| session.say_goodbye());
            }
        }
        self.wake_after(index, now);
    }

    fn inject(&self, pair: [usize; 2], tag: Tag, bytes: Vec<u8>) {
        let sent = self
            .network
            .borrow_mut()
            .send(pair, tag, Mode::Standard, bytes);
        sent.expect("the receiver has not crashed");
    }

    fn poll(&mut self, index: usize) {
        let (now, rank) = (self.now(), &self.ranks[index]);
        if let State::Draining(fate, since) = &rank.state {
            match session(&rank.process, |session| session.drain(now - *since)) {
                true => self.end(index, fate.clone()),
                false => self.wake(index, now + TICK),
            }
        } else if let Err(exit) = self.serve(index) {
            self.fail(index, *exit);
        }
        let arrival = self.network.borrow().next_arrival(index);
        if let Some(time) = arrival.filter(|&time| time > now) {
            self.wake_after(index, time);
        }
    }

    /// One poll by a worker, or one round of the progress thread.
    fn serve(&mut self, index: usize) -> Flow {
        let (now, rank) = (self.now(), &mut self.ranks[index]);
        let instant = self.epoch + now;
        let soon = now + self.plan.conditions.latency / 50;
        if rank.is_busy && !rank.pulse.is_due(instant) && self.rng.f64() < self.plan.workers {
            rank.is_busy = session(&rank.process, |session| session.poll())?;
            self.wake(index, soon);
            return Ok(());
        }
        let is_over = session(&rank.process, |session| {
            rank.is_busy = session.look(Look::Thorough)?;
            rank.pulse
                .keep(session, instant)
                .map(|()| session.is_over())
        })?;
        if is_over {
            rank.state = State::Draining(Fate::Left, now);
        }
        let beat = rank.pulse.next.map_or(NEVER, |next| next - self.epoch);
        let next = if is_over || rank.is_busy { soon } else { beat };
        self.wake(index, next);
        Ok(())
    }

    fn fail(&mut self, index: usize, Exit { error, drains }: Exit) {
        let now = self.now();
        if drains {
            self.ranks[index].state = State::Draining(Fate::Failed(error), now);
            self.wake(index, now);
        } else {
            self.end(index, Fate::Failed(error));
        }
    }

    fn end(&mut self, index: usize, fate: Fate) {
        let (now, rank) = (self.now(), &mut self.ranks[index]);
        if fate == Fate::Left {
            rank.process.port.close();
        }
        rank.state = State::Gone(fate, now);
        self.polls.remove(&(rank.next_poll, index));
    }
}
