//! Waiting for a finish. A waiter runs only tasks that the finish depends on.

use std::ptr;
use std::time::{Duration, Instant};

use super::{Share, Worker};
use crate::driver::{self, Listener};
use crate::pool::{Search, State, Wait};
use crate::sync::Spin;
use crate::task::{Count, Group, Task};

/// How long a waiter polls before it parks: about what it takes to wake the thread it waits for.
const PATIENCE: Duration = Duration::from_micros(50);
/// How many tasks of the inbox a waiter looks through. A stand-in runs those beyond.
const REACH: usize = 8;
/// How often a waiter asks again for a stand-in that the system refused.
pub(super) const RETRY: Duration = Duration::from_millis(10);

impl Worker {
    /// Returns when all of a root's tasks at this place have ended. `share` is its creator's.
    #[inline]
    pub(crate) fn drain(&self, root: &Group, share: Share) {
        while !share.holds_all() {
            if !self.is_low_on_stack(root)
                && let Some(task) = self.pop_if(|task| ptr::eq(task.group_ptr(), root))
            {
                share.run(task);
            } else {
                share.settle();
                self.wait(root, &root.count);
                return;
            }
        }
    }

    /// Returns when `count`, which is one of `root`'s, is zero.
    #[cold]
    pub(crate) fn wait(&self, root: &Group, count: &Count) {
        let mut search = Search::Partial;
        while count.get() != 0 {
            let reach = if search == Search::Partial {
                REACH
            } else {
                usize::MAX
            };
            if let Some(task) = self.poll(root, count, reach) {
                self.run_tasks(task, || self.next_under(root, reach));
                search = Search::Partial;
            } else if count.get() != 0 {
                self.stall(root, count, search);
                if count.get() != 0 {
                    search = Search::Full(self.pool().inbox.puts());
                }
            }
        }
    }

    /// A task that `root` depends on, short of stealing.
    fn next_under(&self, root: &Group, reach: usize) -> Option<Task> {
        self.pop_if(|task| task.group().is_under(root))
            .or_else(|| self.shared_under(root, reach))
    }

    fn shared_under(&self, root: &Group, reach: usize) -> Option<Task> {
        driver::read_mail(self.world(), self.site());
        self.take_shared(|siblings| self.pool().inbox.take_under(root, reach, siblings))
    }

    /// Looks for a task that `root` depends on, until `count` is zero or patience runs out.
    /// `reach` holds for the first look.
    fn poll(&self, root: &Group, count: &Count, mut reach: usize) -> Option<Task> {
        if self.is_low_on_stack(root) {
            driver::read_mail(self.world(), self.site());
            return None;
        }
        if let Some(task) = self.pop_if(|task| task.group().is_under(root)) {
            return Some(task);
        }
        let _listener = Listener::new(self);
        // A finish that only waits for other places has nothing in the deques of this one.
        let mut may_steal = ptr::eq(count, &root.count);
        let mut spin = Spin::new(self.world().patience(PATIENCE));
        loop {
            self.world().poll();
            if let Some(task) = self.shared_under(root, reach) {
                return Some(task);
            }
            reach = REACH;
            if count.get() == 0 {
                return None;
            }
            // A thief is likely to have queued descendants of the task that it took. A deque
            // cannot be peeked at, so a wrong guess goes to the inbox, for this thread's stand-in.
            if may_steal && let Some(task) = self.steal() {
                if task.group().is_under(root) {
                    return Some(task);
                }
                self.pool().submit(task);
                may_steal = false;
            }
            // No chain leads through another process, so this finish may well depend on a task
            // that its waiter must leave to a stand-in.
            let is_in_the_way =
                self.world().config.rank().is_some() && !self.pool().inbox.is_empty();
            if is_in_the_way || !spin.pause() {
                return None;
            }
        }
    }

    /// Lets another thread have this one's turn, and parks until `count` is zero or the pool
    /// wants it to look for tasks.
    fn stall(&self, root: &Group, count: &Count, search: Search) {
        let pool = self.pool();
        self.start_waiting(Wait {
            depth: root.depth,
            involves_future: self.is_on_detour.get(),
            search,
        });
        while count.get() != 0 && pool.is_waiting(&self.seat) {
            let retry = pool.is_short_handed().then(|| Instant::now() + RETRY);
            if self.park(retry) {
                break;
            }
        }
        pool.resume(&self.seat);
        if count.get() != 0 && pool.is_short_handed() {
            pool.sweep();
        }
    }

    /// A thread beyond the cap waits deeper than the task that it was added for, even for a
    /// future of an outer finish. Otherwise any number of that task's siblings could follow it.
    pub(super) fn start_waiting(&self, wait: Wait) {
        let depth = wait.depth.max(self.rescue_depth.get() + 1);
        self.step_aside(State::Waiting(Wait { depth, ..wait }));
    }
}
