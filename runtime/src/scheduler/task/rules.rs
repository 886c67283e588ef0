//! What sets some finishes apart: the rules that they were opened with, and cancellation.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::Group;
use crate::scheduler::Limit;
use crate::scheduler::tuning::NOTE_PERIOD;

#[derive(Default)]
pub(crate) struct Rules {
    pub(crate) limit: Option<Limit>,
    /// Whether the first failure cancels the finish.
    pub(crate) fails_fast: bool,
    /// Whether the finish is only there to hold the body of one with a limit.
    pub(crate) is_body: bool,
    /// Whether a destructor opened the finish while unwinding. It must return, so a death spares
    /// all that is under it at its own place.
    pub(crate) is_clean_up: bool,
}

/// One more than the cancellations in this process so far. It only dates a note, so it is hidden
/// from the models, to which a stale note is only a longer walk.
static EPOCH: AtomicU64 = AtomicU64::new(1);
/// As a note: some finish around the group has been cancelled, which is for good.
const CANCELLED: u64 = u64::MAX;

impl Group {
    /// For a root's body, before it spawns.
    pub(crate) fn set_rules(&self, rules: Rules) {
        let is_first = self.make_extra().rules.set(rules).is_ok();
        assert!(is_first, "a finish gets its rules once");
    }

    /// Those of this group's finish.
    #[inline]
    pub(crate) fn rules(&self) -> Option<&Rules> {
        self.root_group().extra()?.rules.get()
    }

    pub(crate) fn limit(&self) -> Option<&Limit> {
        self.rules()?.limit.as_ref()
    }

    pub(crate) fn fails_fast(&self) -> bool {
        self.rules().is_some_and(|rules| rules.fails_fast)
    }

    pub(crate) fn is_clean_up(&self) -> bool {
        !self.is_visit() && self.rules().is_some_and(|rules| rules.is_clean_up)
    }

    /// Marks this group's finish as cancelled, and returns whether that is news. See `Pool::cancel`.
    pub(crate) fn cancel(&self) -> bool {
        // Ordering: pairs with itself and with `is_cancelled`, so that a thread which finds the
        // finish cancelled also sees the alert, and passes it on to the tasks that it spawns.
        let was_cancelled = self.root_group().make_extra().cancelled.swap(true, AcqRel);
        // Ordering: pairs with `is_under_cancelled`, so that no note of this epoch misses the flag.
        EPOCH.fetch_add(1, Release);
        !was_cancelled
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        // Ordering: see `cancel`.
        (self.root_group().extra()).is_some_and(|extra| extra.cancelled.load(Acquire))
    }

    /// Notes that a finish around this group, in another process, has been cancelled.
    pub(crate) fn cancel_around(&self) {
        // Ordering: pairs with the read of the note in `is_under_cancelled`.
        self.make_extra().answer.store(CANCELLED, Release);
        // Ordering: as in `cancel`.
        EPOCH.fetch_add(1, Release);
    }

    /// Whether this group's finish has been cancelled, or any around it.
    pub(crate) fn is_under_cancelled(&self) -> bool {
        // Ordering: see `cancel`.
        let (epoch, mut to_note) = (EPOCH.load(Acquire), Vec::new());
        let mut answer = epoch;
        for group in self.chain().take_while(|group| group.depth() > 0) {
            // Ordering: pairs with the write below, and so passes on what `is_cancelled` acquires.
            let note = group.extra().map(|extra| extra.answer.load(Acquire));
            if note == Some(CANCELLED) || group.is_cancelled() {
                answer = CANCELLED;
            }
            if answer == CANCELLED || note == Some(epoch) {
                break;
            }
            if group.depth().is_multiple_of(NOTE_PERIOD) {
                to_note.push(group);
            }
        }
        for group in to_note {
            group.make_extra().answer.fetch_max(answer, Release);
        }
        answer == CANCELLED
    }
}
