//! Windows' loader, which runs thread-local destructors where no other thread can be waited for.

pub(crate) use imp::{holds_loader_lock, is_process_ending};

#[cfg(all(windows, not(miri)))]
mod imp {
    use std::ffi::c_void;

    /// The start of the process environment block. Microsoft doesn't document this field, which has
    /// had its offset since NT 4.
    #[repr(C)]
    struct Peb {
        _before: [u8; if size_of::<usize>() == 8 { 0x110 } else { 0xa0 }],
        loader_lock: *mut c_void,
    }

    #[cfg_attr(not(target_arch = "x86"), link(name = "ntdll", kind = "raw-dylib"))]
    #[cfg_attr(
        target_arch = "x86",
        link(name = "ntdll", kind = "raw-dylib", import_name_type = "undecorated")
    )]
    unsafe extern "system" {
        safe fn RtlDllShutdownInProgress() -> u8;
        safe fn RtlGetCurrentPeb() -> *const Peb;
        fn RtlIsCriticalSectionLockedByThread(section: *mut c_void) -> u32;
    }

    /// Whether no thread can start or exit until the caller returns.
    pub(crate) fn holds_loader_lock() -> bool {
        // SAFETY: the block lasts as long as the process, and this field is set before any code runs.
        let lock = unsafe { (*RtlGetCurrentPeb()).loader_lock };
        // SAFETY: that is a critical section which is never deleted, and the call only reads it.
        unsafe { RtlIsCriticalSectionLockedByThread(lock) != 0 }
    }

    /// Whether the process is exiting, and has killed every other thread wherever it stood.
    pub(crate) fn is_process_ending() -> bool {
        RtlDllShutdownInProgress() != 0
    }
}

#[cfg(not(all(windows, not(miri))))]
mod imp {
    pub(crate) fn holds_loader_lock() -> bool {
        false
    }

    pub(crate) fn is_process_ending() -> bool {
        false
    }
}
