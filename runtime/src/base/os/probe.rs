//! Looking at another thread from outside, to tell a blocked one from a busy one.

pub(crate) use imp::Probe;

#[cfg(all(target_os = "linux", not(miri)))]
mod imp {
    use std::cell::Cell;
    use std::fs;
    use std::mem::MaybeUninit;
    use std::time::Duration;

    use crate::base::os::Process;

    /// Names a thread to the kernel. Once that has exited, the probe answers `None`.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) struct Probe {
        id: libc::c_long,
        clock: libc::clockid_t,
    }

    impl Probe {
        /// A probe of the calling thread, if the system offers one.
        pub(crate) fn current() -> Option<Self> {
            thread_local! {
                static CACHE: Cell<Option<(Process, Probe)>> = const { Cell::new(None) };
            }
            // A thread's id changes when it forks.
            if !CACHE.get().is_some_and(|(process, _)| process.is_current()) {
                CACHE.set(Self::ask().map(|probe| (Process::current(), probe)));
            }
            CACHE.get().map(|(_, probe)| probe)
        }

        fn ask() -> Option<Self> {
            let mut clock = 0;
            // SAFETY: `gettid` takes no arguments and cannot fail.
            let id = unsafe { libc::syscall(libc::SYS_gettid) };
            // SAFETY: `pthread_self` has no preconditions.
            let thread = unsafe { libc::pthread_self() };
            // SAFETY: the thread is alive, and the output is a local.
            let status = unsafe { libc::pthread_getcpuclockid(thread, &mut clock) };
            (status == 0).then_some(Self { id, clock })
        }

        /// The CPU time that the thread has used.
        pub(crate) fn cpu_time(self) -> Option<Duration> {
            let mut time = MaybeUninit::uninit();
            // SAFETY: `time` has room for the result, and a stale clock is only an error.
            if unsafe { libc::clock_gettime(self.clock, time.as_mut_ptr()) } != 0 {
                return None;
            }
            // SAFETY: the call succeeded, so it wrote the time.
            let time = unsafe { time.assume_init() };
            Some(Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
        }

        /// Whether the thread waits in the kernel, as opposed to running or waiting for a CPU.
        pub(crate) fn is_asleep(self) -> Option<bool> {
            let stat = fs::read(format!("/proc/self/task/{}/stat", self.id)).ok()?;
            // The state follows the thread's name, which is in brackets and may contain some.
            let name_end = stat.iter().rposition(|&byte| byte == b')')?;
            Some(matches!(stat.get(name_end + 2)?, b'S' | b'D'))
        }
    }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
mod imp {
    use std::time::Duration;

    /// No probe exists on this system.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub(crate) enum Probe {}

    impl Probe {
        pub(crate) fn current() -> Option<Self> {
            None
        }

        pub(crate) fn cpu_time(self) -> Option<Duration> {
            match self {}
        }

        pub(crate) fn is_asleep(self) -> Option<bool> {
            match self {}
        }
    }
}
