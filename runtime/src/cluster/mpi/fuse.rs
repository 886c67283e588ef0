//! Having the kernel end this process if it stops running. Only Linux is asked.

use std::time::Duration;

/// Sends the process `SIGKILL` when it runs out. That works on a stopped process too, which no
/// thread of its own could end. Dropping it puts it out.
#[cfg(target_os = "linux")]
pub(crate) struct Fuse(libc::timer_t);

#[cfg(target_os = "linux")]
impl Fuse {
    /// A fuse that is not lit, if the system has a timer to spare.
    pub(crate) fn new() -> Option<Self> {
        // SAFETY: an event is integers and pointers, and all zeros is a valid one.
        let mut event: libc::sigevent = unsafe { std::mem::zeroed() };
        event.sigev_notify = libc::SIGEV_SIGNAL;
        event.sigev_signo = libc::SIGKILL;
        let mut timer = std::ptr::null_mut();
        // SAFETY: both pointers are to locals of the right types.
        let status = unsafe { libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut timer) };
        (status == 0).then(|| Self(timer))
    }

    /// Makes the fuse run out after `time`, whatever was left of it.
    pub(crate) fn light(&self, time: Duration) {
        // SAFETY: a setting is integers, and all zeros is a timer that doesn't repeat.
        let mut setting: libc::itimerspec = unsafe { std::mem::zeroed() };
        setting.it_value.tv_sec = i32::try_from(time.as_secs()).unwrap_or(i32::MAX).into();
        setting.it_value.tv_nsec = time.subsec_nanos().cast_signed().into();
        // SAFETY: the timer exists until `drop`, and the old setting is not asked for.
        unsafe { libc::timer_settime(self.0, 0, &setting, std::ptr::null_mut()) };
    }
}

#[cfg(target_os = "linux")]
impl Drop for Fuse {
    fn drop(&mut self) {
        // SAFETY: `new` created the timer, and nothing uses it after this.
        unsafe { libc::timer_delete(self.0) };
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) enum Fuse {}

#[cfg(not(target_os = "linux"))]
impl Fuse {
    pub(crate) fn new() -> Option<Self> {
        None
    }

    pub(crate) fn light(&self, _: Duration) {
        match *self {}
    }
}
