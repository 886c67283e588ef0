//! X10's phased barrier.

use std::fmt;
use std::sync::Arc;

use crate::api::signal::Signal;

/// One task's membership of a barrier that is used phase after phase, and that tasks join and
/// leave as they go.
///
/// [`register`](Self::register) makes a membership to move into a new task. Dropping one leaves
/// the clock, so a task that ends, panics or is lost with its place lets the others go on. One
/// that was running when its place died leaves when it next waits.
///
/// The creator is a member too, and a member must drop its `Clock` before it waits for others in a
/// finish. So move it into that finish's body. If the body only borrows it, a panic or a death
/// there leaves it alive, and the finish waits for members that can never advance.
///
/// Each waiting member keeps a thread, so a place's members must fit in its
/// [`max_threads_per_place`](crate::Builder::max_threads_per_place).
///
/// # Examples
///
/// ```
/// use std::sync::Mutex;
/// use async_finish::{Clock, finish};
///
/// let log = &Mutex::new(Vec::new());
/// finish(|s| {
///     let clock = Clock::new();
///     for _ in 0..3 {
///         let mut clock = clock.register();
///         s.spawn(move |_| {
///             for step in 0..2 {
///                 log.lock().unwrap().push(step);
///                 clock.advance();
///             }
///         });
///     }
/// });
/// assert_eq!(*log.lock().unwrap(), [0, 0, 0, 1, 1, 1]);
/// ```
pub struct Clock {
    barrier: Arc<Signal<Barrier>>,
    /// The phases that this member has completed. One ahead of the barrier's while it waits.
    phase: u64,
}

struct Barrier {
    phase: u64,
    members: usize,
    /// The members that have not yet completed this phase.
    missing: usize,
}

impl Barrier {
    /// Counts off a missing member, and returns whether that began the next phase.
    fn count_off(&mut self) -> bool {
        self.missing -= 1;
        let complete = self.missing == 0;
        if complete {
            self.phase += 1;
            self.missing = self.members;
        }
        complete
    }
}

impl Clock {
    /// A clock in phase 0, whose only member is the caller.
    ///
    /// # Examples
    ///
    /// ```
    /// assert_eq!(async_finish::Clock::new().phase(), 0);
    /// ```
    pub fn new() -> Self {
        let barrier = Barrier {
            phase: 0,
            members: 1,
            missing: 1,
        };
        Self {
            barrier: Arc::new(Signal::new(barrier)),
            phase: 0,
        }
    }

    /// A new member, in this one's phase.
    ///
    /// # Examples
    ///
    /// ```
    /// async_finish::finish(|s| {
    ///     let mut clock = async_finish::Clock::new();
    ///     let mut member = clock.register();
    ///     s.spawn(move |_| member.advance());
    ///     clock.advance();
    /// });
    /// ```
    #[must_use = "a member leaves the clock when it is dropped"]
    pub fn register(&self) -> Self {
        self.barrier.with(|barrier| {
            barrier.members += 1;
            barrier.missing += usize::from(barrier.phase == self.phase);
        });
        Self {
            barrier: Arc::clone(&self.barrier),
            phase: self.phase,
        }
    }

    /// Ends this member's phase, and waits until every other member has ended it or left.
    ///
    /// All that the members did in the phase happens before this returns. Another thread takes
    /// this one's turn meanwhile.
    ///
    /// # Panics
    ///
    /// Never; but like every wait, it unwinds at a dead place.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut clock = async_finish::Clock::new();
    /// let member = clock.register();
    /// std::thread::spawn(move || drop(member));
    /// clock.advance(); // returns once the other member has left
    /// ```
    pub fn advance(&mut self) {
        // A member that caught the unwind of its last wait has been counted off already.
        self.barrier.update(|barrier| {
            let due = barrier.phase == self.phase;
            self.phase += u64::from(due);
            due && barrier.count_off()
        });
        self.barrier
            .wait(|barrier| (barrier.phase == self.phase).then_some(()));
    }

    /// The number of phases that this member has completed.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut clock = async_finish::Clock::new();
    /// clock.advance();
    /// assert_eq!(clock.phase(), 1);
    /// ```
    pub fn phase(&self) -> u64 {
        self.phase
    }
}

impl Default for Clock {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Clock {
    fn drop(&mut self) {
        self.barrier.update(|barrier| {
            barrier.members -= 1;
            barrier.phase == self.phase && barrier.count_off()
        });
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Clock")
            .field("phase", &self.phase)
            .finish_non_exhaustive()
    }
}
