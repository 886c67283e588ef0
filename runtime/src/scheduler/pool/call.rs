//! Finding a thread for queued work: an idle one, a new one, a waiter, or one beyond the cap.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::{io, mem};

use super::crew::{Call, Crew, State};
use super::{Pool, SEARCHER, in_use};
use crate::base::{sync, unwind};
use crate::scheduler::inbox::Want;
use crate::scheduler::task::{Arena, Lane};
use crate::scheduler::worker::{self, Key, Seat};

/// What is left to do once the crew's lock is gone.
#[derive(Default)]
struct Summons {
    /// A thread that has been given a turn. It needs that lock first.
    called: Option<Arc<Seat>>,
    warning: Option<String>,
}

impl Pool {
    /// Calls a thread, unless one is searching already.
    #[cold]
    pub(super) fn wake(&self) {
        let mut summons = Summons::default();
        let (needs_waiters, must_sweep) = self.update(|crew| {
            if self.signal.load(Relaxed) < SEARCHER
                && crew.has_room()
                && let Some(index) = self.find_thread(crew, &mut summons)
            {
                self.signal.fetch_add(SEARCHER, Relaxed);
                crew.passes = crew.passes.saturating_sub(1);
                summons.give_turn(crew, index, Some(Call::Search));
            }
            let needs_waiters = crew.needs_waiters();
            // A pool that is only held back leaves its deques to the monitor. Waking a waiter for
            // each of their tasks would undo the allowance.
            let needs_deputy = || crew.without_deputy().next().is_some();
            (
                needs_waiters,
                needs_waiters && (!crew.has_thread() || needs_deputy()),
            )
        });
        if needs_waiters {
            if must_sweep {
                self.sweep();
            }
            self.update(|crew| {
                crew.needs_waiters()
                    .then(|| self.relieve(crew, &mut summons))
            });
        }
        summons.deliver();
    }

    /// Lets a pool that is held back call one more thread. Any queued task may be the one that the
    /// stuck threads need, so they all go to the inbox, which starves none.
    pub(crate) fn grant_pass(&self) {
        self.sweep();
        self.update_and_notify(|crew| crew.passes = crew.passes.max(1));
    }

    /// Calls a thread for any queued task, unless `excess` of them are beyond the cap already.
    pub(crate) fn pass_cap(&self, excess: usize) {
        if !self.crew().has_room_past_cap(excess) || !self.has_work() {
            return;
        }
        self.sweep();
        let mut summons = Summons::default();
        self.update(|crew| {
            if crew.has_room_past_cap(excess) && self.inbox.has(Want::Any) {
                self.call_to_run(Want::Any, crew, &mut summons);
            }
        });
        summons.deliver();
    }

    /// Calls a thread for a task of `lane`, even if the pool is held back.
    pub(crate) fn call_for(&self, lane: Lane) {
        let (mut summons, want) = (Summons::default(), Want::Of(lane));
        self.update(|crew| {
            if crew.has_free_turn() && crew.has_thread() && self.inbox.has(want) {
                self.call_to_run(want, crew, &mut summons);
            }
        });
        summons.deliver();
    }

    /// Gives a thread a turn and a task, and returns its seat.
    fn call_to_run(&self, want: Want, crew: &mut Crew, summons: &mut Summons) -> Option<usize> {
        let idle = crew.last_idle();
        let may_start = || {
            crew.has_few_in_hook()
                .then(|| self.find_thread(crew, summons))?
        };
        let index = idle.or_else(may_start)?;
        summons.give_turn(crew, index, Some(Call::Run(self.inbox.take(want)?)));
        Some(index)
    }

    /// Moves every deque's tasks to the inbox, where they can be picked by finish or by depth.
    fn sweep(&self) {
        let (roster, arena) = (self.roster(), Arena::new());
        for mut deque in self.fence.seize(in_use(&roster)) {
            self.inbox.extend(deque.take_all(&arena));
        }
    }

    /// Gets a pool moving in which nothing runs, and no thread can be called.
    ///
    /// A waiter that has a task in the inbox runs it, or has a deputy run it. Failing that, the waits
    /// may form a cycle through several pools. The deepest waiting finish of all then has a task in some queue, as a
    /// running one would be waiting deeper still. So it is enough to pass the cap for a task that
    /// is as deep as every wait in its pool. Each thread added that way waits deeper than the one
    /// before, so the excess is bounded by the program's nesting. A thread that blocks instead
    /// counts against the majority of waiters that this rule needs.
    fn relieve(&self, crew: &mut Crew, summons: &mut Summons) {
        // Mail may hold anyone's task. A waiter reads it, and comes back here when it parks again.
        let has_mail = self.host().has_mail(self.place);
        let has_task = |want: Option<Want>| want.filter(|&want| self.inbox.has(want));
        let able = (crew.waits())
            .find(|(_, wait)| has_mail || (wait.has_stack && has_task(wait.want).is_some()));
        if let Some((index, _)) = able {
            return summons.give_turn(crew, index, None);
        }
        let unable = crew
            .without_deputy()
            .find(|&(_, want)| self.inbox.has(want));
        if let Some(claim @ (_, want)) = unable {
            let deputy = self.call_to_run(want, crew, summons);
            crew.deputies.extend(deputy.map(|deputy| (deputy, claim)));
        } else if !crew.has_thread()
            && let Some(want) = has_task(crew.depth_of_waits().map(Want::Deepest))
        {
            self.call_to_run(want, crew, summons);
        }
    }

    /// The seat of an idle thread, which is started if there is none. One that has a hook to call
    /// first is not idle yet, and notifies the pool when it is.
    fn find_thread(&self, crew: &mut Crew, summons: &mut Summons) -> Option<usize> {
        if crew.last_idle().is_none()
            && crew.may_start()
            // A thread from elsewhere may notify the pool after the task that it queued has ended.
            && !crew.shut_down
            && let Err(error) = self.start_thread(crew)
        {
            crew.refused = true;
            if !mem::replace(&mut crew.warned_of_refusal, true) {
                summons.warning = Some(format!(
                    "the system refused {} another thread ({error}); it carries on with {}",
                    self.place,
                    crew.threads(),
                ));
            }
        }
        crew.last_idle()
    }

    pub(super) fn start_thread(&self, crew: &mut Crew) -> io::Result<()> {
        let host = self.host.upgrade().filter(|_| !crew.shut_down);
        let host = host.ok_or_else(|| io::Error::other("the runtime has shut down"))?;
        let (place, index) = (self.place, self.vacant_seat(crew));
        let name = format!("finish-p{}-w{index}", place.index());
        let main = move || worker::main(host.pool(place), index);
        crew.handles
            .push(sync::spawn(name, self.config.stack_size, main)?);
        let has_hook = self.config.on_thread_start.is_set();
        let state = if has_hook {
            State::Starting
        } else {
            State::Idle
        };
        crew.in_hook += usize::from(has_hook);
        crew.occupy(index, false, state);
        Ok(())
    }

    /// A seat with no thread, which is added if there is none.
    pub(super) fn vacant_seat(&self, crew: &mut Crew) -> usize {
        crew.last_vacant().unwrap_or_else(|| {
            let index = crew.add_seat(|index| Key::new(self, index));
            *self.roster.lock() = crew.roster();
            index
        })
    }
}

impl Summons {
    fn deliver(self) {
        if let Some(seat) = self.called {
            seat.unparker.unpark();
        }
        if let Some(warning) = self.warning {
            unwind::warn(format_args!("{warning}"));
        }
    }

    fn give_turn(&mut self, crew: &mut Crew, index: usize, call: Option<Call>) {
        crew.set(index, State::Running);
        let member = crew.member(index);
        member.call = call;
        self.called = Some(Arc::clone(&member.seat));
    }
}

#[cfg(test)]
#[cfg(not(any(loom, shuttle)))]
mod tests {
    use super::*;
    use crate::scheduler::pool::rig::{Rig, config};

    #[test]
    fn only_the_first_refusal_is_reported() {
        let mut config = config(1, 9);
        config.stack_size = usize::MAX / 4 * 3;
        let rig = Rig::new(&config, &[]);
        let (pool, mut crew) = (&rig.pools[0], rig.pools[0].crew());
        let warns = [(); 3].map(|()| {
            let mut summons = Summons::default();
            assert_eq!(pool.find_thread(&mut crew, &mut summons), None);
            assert!(mem::take(&mut crew.refused));
            summons.warning.is_some()
        });
        assert_eq!(warns, [true, false, false]);
    }
}
