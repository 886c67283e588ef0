//! Finding a thread for queued work: an idle one, a new one, or one beyond the cap.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::crew::{Call, Crew, State};
use super::{Pool, SEARCHER, Seat};
use crate::task::Task;
use crate::worker::{self, Worker};
use crate::{sync, unwind};

impl Pool {
    /// Calls a thread, unless one is searching already.
    #[cold]
    pub(super) fn wake(&self) {
        let called = self.update(|crew| {
            let searching = self.signal.load(Relaxed) >= SEARCHER;
            let called = if searching || crew.is_closed() {
                None
            } else {
                self.call(crew)
            };
            if self.is_choked_unwatched(crew) && !self.rouse_waiters(crew) {
                self.warn_of_cap(crew);
            }
            called
        });
        // Outside the lock, which the thread needs first.
        if let Some(seat) = called {
            seat.unparker.unpark();
        }
    }

    /// Gives a thread a turn if one can be had, and returns its seat for the caller to unpark.
    fn call(&self, crew: &mut Crew) -> Option<Arc<Seat>> {
        let index = if crew.is_jammed() {
            self.rescue(crew)?
        } else {
            let index = self.find_thread(crew)?;
            self.signal.fetch_add(SEARCHER, Relaxed);
            crew.members[index].call = Some(Call::Search);
            index
        };
        crew.set(index, State::Running);
        Some(Arc::clone(&crew.members[index].seat))
    }

    /// Picks a thread for a place whose threads wait, with the cap reached.
    ///
    /// In a deadlock, the deepest waiting finish of all has a task in some queue, as a running
    /// one would be waiting deeper still. So it is enough to pass the cap for a task that is as
    /// deep as every wait at its place. Each thread added that way waits deeper than the one
    /// before, so the excess is bounded by the program's nesting.
    fn rescue(&self, crew: &mut Crew) -> Option<usize> {
        let (waiter, depth) = crew.deepest_waiter()?;
        self.sweep();
        let Some(task) = self.inbox.take_deepest(depth) else {
            // Mail may hold such a task. A waiter reads it before it parks again.
            return (!self.mailbox.is_empty()).then_some(waiter);
        };
        self.assign(crew, task)
    }

    /// Has another thread run a task that its waiter has no stack for, whatever the cap.
    pub(crate) fn delegate(&self, task: Task) {
        let called = self.update(|crew| {
            let index = self.assign(crew, task)?;
            crew.set(index, State::Running);
            Some(Arc::clone(&crew.members[index].seat))
        });
        match called {
            Some(seat) => seat.unparker.unpark(),
            None => self.notify(),
        }
    }

    /// Picks a thread for `task`, which goes to the inbox if there is none.
    fn assign(&self, crew: &mut Crew, task: Task) -> Option<usize> {
        let Some(index) = self.find_thread(crew) else {
            self.inbox.extend([task]);
            return None;
        };
        crew.members[index].call = Some(Call::Rescue(task));
        Some(index)
    }

    /// The seat of an idle thread, which is started if there is none.
    fn find_thread(&self, crew: &mut Crew) -> Option<usize> {
        if let Some(index) = crew.last_idle() {
            return Some(index);
        }
        let started = self.start_thread(crew);
        if let Err(error) = &started
            && !crew.refused
        {
            self.report_refusal(crew, error);
        }
        crew.refused = started.is_err();
        started.ok()
    }

    #[cold]
    fn report_refusal(&self, crew: &mut Crew, error: &io::Error) {
        if !crew.warned_of_refusal {
            crew.warned_of_refusal = true;
            unwind::warn(format_args!(
                "the system refused {} another thread ({error}); it carries on with {}",
                self.place,
                crew.threads(),
            ));
        }
        // Waiters can't count on a stand-in now. They go and look for their own tasks.
        crew.rouse(|_| true);
    }

    /// Asks again for a thread that the system refused, if it is still needed.
    pub(crate) fn retry(&self) {
        self.update_and_notify(|crew| {
            if !crew.refused {
                return;
            }
            if !(crew.has_room() || crew.is_jammed()) || !self.has_work() {
                crew.refused = false;
            } else if let Some(seat) = self.call(crew) {
                seat.unparker.unpark();
            }
        });
    }

    /// Starts an idle thread, and returns its seat.
    pub(super) fn start_thread(&self, crew: &mut Crew) -> io::Result<usize> {
        let world = self.world.upgrade().filter(|_| !crew.shut_down);
        let world = world.ok_or_else(|| io::Error::other("the runtime has shut down"))?;
        let index = self.vacant_seat(crew);
        let place = self.place;
        let name = format!("finish-p{}-w{index}", place.index());
        let handle = sync::spawn(name, self.config.stack_size, move || {
            worker::main(&world, place, index)
        })?;

        crew.handles.retain(|handle| !sync::has_ended(handle));
        crew.handles.push(handle);
        crew.occupy(index, false, State::Idle);
        Ok(index)
    }

    /// A seat with no thread, which is added if there is none.
    pub(super) fn vacant_seat(&self, crew: &mut Crew) -> usize {
        crew.last_vacant()
            .unwrap_or_else(|| crew.add_seat(Worker::new(self.world.as_ptr(), self)))
    }
}
