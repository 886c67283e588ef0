//! A transport that delays every letter between two places, to simulate a network.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use super::mailbox::KEPT_ROOM;
use super::{Direct, Followup, Letter, Transport};
use crate::base::place::Place;
use crate::base::sync::{self, JoinHandle, Mutex, Parker, Unparker};
use crate::base::unwind::AbortOnUnwind;
use crate::places::{World, driver};

/// A timed sleep overshoots by about this much, so the end of each delay is polled for instead.
const TIMER_SLACK: Duration = Duration::from_micros(120);

pub(crate) struct Courier {
    latency: Duration,
    bag: Mutex<Bag>,
    unparker: Unparker,
}

struct Bag {
    /// In order of sending, and so of delivery.
    letters: VecDeque<(Instant, Place, Letter)>,
    stopped: bool,
    /// The thread's, until it starts.
    parker: Option<Parker>,
}

impl Courier {
    pub(crate) fn new(latency: Duration) -> Self {
        let parker = Parker::new();
        Self {
            latency,
            unparker: parker.unparker(),
            bag: Mutex::new(Bag {
                letters: VecDeque::new(),
                stopped: false,
                parker: Some(parker),
            }),
        }
    }

    fn run(&self, world: &World, parker: &Parker) {
        loop {
            let mut bag = self.bag.lock();
            if bag.stopped {
                return;
            }
            let now = sync::now();
            let due = bag.letters.front().map(|&(due, ..)| due);
            if due.is_some_and(|due| due <= now)
                && let Some((_, to, letter)) = bag.letters.pop_front()
            {
                drop(bag);
                driver::follow_up(world, to, Direct.send(world, to, letter));
                continue;
            }
            if due.is_none() {
                bag.letters.shrink_to(KEPT_ROOM);
            }
            drop(bag);
            match due {
                Some(due) if due - now <= TIMER_SLACK => thread::yield_now(),
                _ => drop(parker.park(due.map(|due| due - TIMER_SLACK))),
            }
        }
    }
}

impl Transport for Courier {
    fn send(&self, world: &World, to: Place, letter: Letter) -> Followup {
        if letter.from == to {
            return Direct.send(world, to, letter);
        }
        let mut bag = self.bag.lock();
        bag.letters
            .push_back((sync::now() + self.latency, to, letter));
        if bag.letters.len() == 1 {
            self.unparker.unpark();
        }
        Followup::Nothing
    }

    fn start(&self, world: &Arc<World>) -> io::Result<Option<JoinHandle<()>>> {
        let parker = self
            .bag
            .lock()
            .parker
            .take()
            .expect("a courier starts once");
        let (stack_size, world) = (world.config.stack_size, Arc::clone(world));
        let main = move || {
            let guard = AbortOnUnwind;
            let courier = (&*world.transport as &dyn Any).downcast_ref::<Self>();
            courier
                .expect("a world starts its own transport")
                .run(&world, &parker);
            guard.disarm();
        };
        sync::spawn("finish-courier".into(), stack_size, main).map(Some)
    }

    fn stop(&self) {
        self.bag.lock().stopped = true;
        self.unparker.unpark();
    }
}
