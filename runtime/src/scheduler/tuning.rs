//! The scheduler's constants, each with its reason. No guarantee depends on their values.

use std::time::Duration;

// Queues.

/// The most tasks that one request moves to the shared part of a deque. A request costs the owner
/// a few cache misses, which this many tiny tasks outweigh.
pub(super) const MOST_SHARED: usize = 128;
/// The most tasks that an owner makes private again at once: enough to outweigh the lock, which a
/// thief may be using too.
pub(super) const MOST_RECLAIMED: usize = 32;
/// The most tasks of a deque that a wait for one of them looks at. Beyond that they move to the inbox,
/// which keeps an index.
pub(super) const MOST_SEARCHED: usize = 64;
/// The bytes in which a deque keeps its newest tasks: some hundreds, and half a first-level cache.
pub(super) const BUFFER: usize = 16 << 10;
/// The room, in tasks, that an empty queue may keep. What a burst added beyond it is freed.
pub(super) const KEPT_ROOM: usize = 1024;

/// At every so many levels of nesting, a group notes what a walk up its chain has found. So a deep
/// chain isn't walked for each task, and a shallow one costs no memory.
pub(super) const NOTE_PERIOD: u32 = 32;

// Fairness.

/// How many of its own tasks a thread runs before it takes one from the inbox.
pub(super) const INBOX_PERIOD: u32 = 16;
/// How often the inbox may supply a task before the mail is read. Each read takes a cache line from
/// the senders.
pub(super) const MAIL_PERIOD: u32 = 256;
/// One take in so many goes round the inbox's finishes, rather than to the deepest.
pub(super) const ROUND_PERIOD: usize = 4;
/// After how many thefts a thread yields its CPU. An owner runs tiny tasks ten times as fast as a
/// thief does, so it must not be kept waiting for one.
pub(super) const YIELD_PERIOD: u32 = 128;

// Polling.

/// How long a thread with nothing to do looks for a task before it parks.
pub(super) const SEARCH: Duration = Duration::from_micros(12);
/// How long a waiter polls before it parks: about what it takes to wake the thread it waits for.
pub(super) const WAIT: Duration = Duration::from_micros(50);
/// Both of those where mail must be polled for. Once a thread sleeps, another has to do that, and
/// two wake-ups stand between a message and its task. If those outlast this, the process at the other
/// end falls asleep too, and so on by turns.
pub(crate) const POLL: Duration = Duration::from_micros(500);
/// How long after a read of the mail the next may be, for each letter but the first, and in all. It
/// is longer than a send takes, so the reads of a stream grow to some hundred letters.
pub(super) const GATHER: Duration = Duration::from_nanos(200);
pub(super) const MOST_GATHER: Duration = Duration::from_micros(10);

// The monitor, which counts time in looks.

/// The time between two looks.
pub(super) const LOOK: Duration = Duration::from_millis(4);
/// A thread that used less than this part of the time between two looks may be blocked.
pub(super) const BUSY_SHARE: u32 = 4;
/// How many looks in a row must find a thread asleep. One could be a passing lock.
pub(super) const LOOKS_ASLEEP: u32 = 2;
/// Where the system doesn't tell: how many looks a thread may let pass with no sign of life.
pub(super) const LOOKS_SILENT: u32 = 12;
/// How many threads may be running or stuck, for each turn, before stand-ins are rationed. Twice
/// keeps the workers busy through short waits, and near the count that the user planned for.
pub(super) const ACTIVE_PER_TURN: usize = 2;
/// After how many looks with no task ending or computing a pool may be deadlocked: half a second.
pub(super) const LOOKS_STILL: u32 = 125;
/// After how many looks a stuck task or a wait may depend on a queued task, though others move: 2 s.
pub(super) const LOOKS_LASTING: u32 = 500;
/// The looks between two rationed stand-ins in the first case: about 35 a second, so that a pause
/// of some seconds doesn't fill the cap. Lasting waits pass the cap at the same rate.
pub(super) const RATION_STILL: u32 = 7;
/// In the second: 4 a second.
pub(super) const RATION_LASTING: u32 = 60;
/// Otherwise: 10 s. A task that polls, and runs tasks of its own meanwhile, looks like progress.
pub(super) const RATION_MOVING: u32 = 2500;
/// How many looks a pool stands still at its cap before the user is told: half a second.
pub(super) const LOOKS_STALLED: u32 = 125;

/// Within so many looks at a runtime in which nothing moves, every rule that can get it moving has
/// done so. A model checker takes any longer for a deadlock.
#[cfg(any(test, loom, shuttle))]
pub(crate) const LOOKS_TO_ACT: u32 = 2 * LOOKS_LASTING;

/// How many looks the inbox starves before its pool gets another extra turn: 20 ms, and then 1, 2,
/// 4 and so on seconds, so that a queue of long tasks doesn't get a thread for each.
pub(super) fn looks_starved(extra_turns: usize) -> u32 {
    match extra_turns {
        0 => 5,
        _ => 250 << (extra_turns - 1).min(16),
    }
}
