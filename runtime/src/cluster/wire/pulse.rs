//! The times of a rank's heartbeats.

use std::time::{Duration, Instant};

use finish_protocols::Protocol;

use super::Flow;
use super::deaths::BEATS;
use super::host::Host;
use super::session::Session;

/// The longest that a job which survives deaths waits for a rank once the program is over.
const LONGEST_PARTING: Duration = Duration::from_secs(10);

/// The time-out once the program is over. Where a launcher lets ranks die, nothing else would end
/// the wait for one whose death went unnoticed.
pub(crate) fn parting_timeout(timeout: Duration, protocol: Protocol) -> Duration {
    match protocol.is_resilient() {
        true => timeout.min(LONGEST_PARTING),
        false => timeout,
    }
}

pub(crate) struct Pulse<F> {
    timeout: Duration,
    /// `None` if that is beyond the clock's range.
    pub(super) next: Option<Instant>,
    /// Has the process killed after so long, unless it is called again.
    light_fuse: F,
}

impl<F: Fn(Duration)> Pulse<F> {
    pub(crate) fn start(timeout: Duration, now: Instant, light_fuse: F) -> Self {
        let pulse = Self {
            timeout,
            next: Some(now),
            light_fuse,
        };
        pulse.renew_fuse();
        pulse
    }

    fn renew_fuse(&self) {
        (self.light_fuse)(self.timeout.saturating_mul(2));
    }

    pub(crate) fn is_due(&self, now: Instant) -> bool {
        self.next.is_some_and(|next| next <= now)
    }

    /// Beats, if it is time to.
    pub(crate) fn keep(&mut self, session: &mut Session<'_, impl Host>, now: Instant) -> Flow {
        if session.wire.is_leaving {
            let timeout = parting_timeout(self.timeout, session.host.protocol());
            if timeout < self.timeout {
                (self.timeout, self.next) = (timeout, Some(now));
            }
        }
        if !self.is_due(now) {
            return Ok(());
        }
        self.next = now.checked_add(self.timeout / BEATS);
        self.renew_fuse();
        session.beat(self.timeout)
    }
}
