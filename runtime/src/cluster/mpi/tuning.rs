//! Fitting Open MPI's pool of shared-memory buffers and the windows to each other.
//!
//! The pool is 512 buffers in 4 MiB, however many ranks a host has. Before `MPI_Init_thread`, this
//! makes it large enough to give each of them a full [`Window`]. Memory that is never used costs
//! nothing. A limit that the user has set stays, and the windows narrow instead.

use std::ffi::{CStr, c_int};
use std::{env, ptr};

use mpi::ffi;

use super::link::check;
use crate::cluster::wire::Window;

/// A control variable of Open MPI's, of C's type `int`, and its value unless somebody sets it.
struct Limit(&'static CStr, usize);

const BUFFERS: Limit = Limit(c"btl_vader_free_list_max", 512);
const SEGMENT: Limit = Limit(c"btl_vader_segment_size", 4 << 20);
/// The bytes of a buffer, of C's type `size_t`.
const EAGER_LIMIT: &CStr = c"btl_vader_eager_limit";

/// More than the bytes that Open MPI keeps beside those of a buffer.
const BUFFER_OVERHEAD: usize = 512;
/// The four buffers of 32 KiB that a piece moves through, where a rank may not read another's memory.
const PIPELINE: usize = 4 * ((32 << 10) + BUFFER_OVERHEAD);

/// Calls `initialize` with the pool set up, and returns its result with the window that fits.
///
/// # Safety
///
/// No other thread calls MPI meanwhile.
pub(super) unsafe fn around<R>(initialize: impl FnOnce() -> R) -> (R, Window) {
    let peers = neighbours();
    // SAFETY: promised by the caller.
    let variables = peers.and_then(|_| unsafe { Variables::open() });
    let window =
        (variables.as_ref().zip(peers)).and_then(|(variables, peers)| variables.share_pool(peers));
    // Open MPI forgets the settings if the variables are closed first.
    (initialize(), window.unwrap_or(Window::WIDEST))
}

/// The other ranks on this host, if Open MPI's own launcher has started them. Otherwise the library
/// picks settings during `MPI_Init_thread`, and may abort if the variables were opened before that.
fn neighbours() -> Option<usize> {
    let ranks: usize = env::var("OMPI_COMM_WORLD_LOCAL_SIZE").ok()?.parse().ok()?;
    Some(ranks.max(2) - 1)
}

/// MPI's control variables, which unlike the environment may be set beside other threads.
struct Variables(());

impl Variables {
    /// Returns `None` if it is too late to set any.
    ///
    /// # Safety
    ///
    /// No other thread calls MPI until the result is dropped.
    unsafe fn open() -> Option<Self> {
        let (mut is_initialized, mut provided) = (0, 0);
        // SAFETY: this may be called at any time, and the pointer is to a local.
        check(unsafe { ffi::MPI_Initialized(&mut is_initialized) }).ok()?;
        if is_initialized != 0 {
            return None;
        }
        // SAFETY: a constant of MPI's, which nothing writes.
        let level = unsafe { ffi::RSMPI_THREAD_SERIALIZED };
        // SAFETY: this may come before `MPI_Init_thread`, and the pointer is to a local.
        check(unsafe { ffi::MPI_T_init_thread(level, &mut provided) }).ok()?;
        Some(Self(()))
    }

    /// Returns `None` if this MPI has no such pool.
    fn share_pool(&self, peers: usize) -> Option<Window> {
        let wanted = Window::WIDEST.buffers();
        // SAFETY: the variable is a `size_t`.
        let buffer = unsafe { self.read::<usize>(EAGER_LIMIT) }? + BUFFER_OVERHEAD;
        let buffers = self.raise(BUFFERS, peers * wanted)?;
        let bytes = self.raise(SEGMENT, peers * (wanted * buffer + PIPELINE))?;
        let in_segment = (bytes / peers).saturating_sub(PIPELINE) / buffer;
        Some(Window::within(in_segment.min(buffers / peers)))
    }

    /// Adds to a limit, unless the user has set it. Returns what it is then.
    fn raise(&self, Limit(name, default): Limit, more: usize) -> Option<usize> {
        // SAFETY: a limit is an `int`.
        let read = || unsafe { self.read::<c_int>(name) };
        let in_environment = env::var_os(format!("OMPI_MCA_{}", name.to_string_lossy()));
        if read()? == default as c_int && in_environment.is_none() {
            let value = c_int::try_from(default + more).unwrap_or(c_int::MAX);
            // SAFETY: the handle is live, and its variable is an `int`.
            self.with_handle(name, |handle| unsafe {
                ffi::MPI_T_cvar_write(handle, (&raw const value).cast())
            });
        }
        // A negative limit is none.
        Some(read()?.try_into().unwrap_or(usize::MAX))
    }

    /// # Safety
    ///
    /// If there is such a variable, it is one `T`.
    unsafe fn read<T: Default>(&self, name: &CStr) -> Option<T> {
        let mut value = T::default();
        // SAFETY: the handle is live, and the caller vouches for the type.
        self.with_handle(name, |handle| unsafe {
            ffi::MPI_T_cvar_read(handle, (&raw mut value).cast())
        })?;
        Some(value)
    }

    /// Returns `None` if there is no such variable, or `call` returns an error.
    fn with_handle(
        &self,
        name: &CStr,
        call: impl FnOnce(ffi::MPI_T_cvar_handle) -> c_int,
    ) -> Option<()> {
        let (mut index, mut handle, mut count) = (0, ptr::null_mut(), 0);
        // SAFETY: the variables are open, the name ends in a zero, and the index is a local.
        check(unsafe { ffi::MPI_T_cvar_get_index(name.as_ptr(), &mut index) }).ok()?;
        let no_object = ptr::null_mut();
        // SAFETY: these variables are bound to no object, and the other pointers are to locals.
        check(unsafe { ffi::MPI_T_cvar_handle_alloc(index, no_object, &mut handle, &mut count) })
            .ok()?;
        let code = call(handle);
        // SAFETY: the handle is live, and is not used again.
        unsafe { ffi::MPI_T_cvar_handle_free(&mut handle) };
        check(code).ok()
    }
}

impl Drop for Variables {
    fn drop(&mut self) {
        // SAFETY: this matches the call in `open`.
        unsafe { ffi::MPI_T_finalize() };
    }
}
