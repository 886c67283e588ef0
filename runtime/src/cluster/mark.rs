//! Telling a rank's descendants, which inherit its launcher's variables, from the rank itself.
//!
//! The rank cannot change those variables, as another thread may be reading them. Nor does having
//! a parent with the same ones prove anything: that may be a wrapper. So the rank keeps a file open
//! that says who it is. A descendant has inherited that file, or finds it open in an ancestor.
//!
//! Only Linux is asked. Elsewhere no process has a mark.

#[cfg(not(target_os = "linux"))]
pub(super) use elsewhere::*;
#[cfg(target_os = "linux")]
pub(super) use linux::*;

#[cfg(target_os = "linux")]
mod linux {
    use std::ffi::CStr;
    use std::os::fd::RawFd;
    use std::path::Path;
    use std::sync::OnceLock;
    use std::{fs, iter, process};

    const NAME: &CStr = c"async-finish-rank";

    /// The process that set a mark, which is not this one after a `fork`.
    static MARKED: OnceLock<u32> = OnceLock::new();

    /// Marks this process for the rest of its life, if the system has a file to spare.
    #[cfg(feature = "mpi")]
    pub(in crate::cluster) fn set(identity: &[String]) {
        MARKED.get_or_init(|| {
            let text = identity.join("\n");
            // SAFETY: the name is a C string. With no flags, the file stays open across `exec`.
            let file = unsafe { libc::memfd_create(NAME.as_ptr(), 0) };
            if file >= 0 {
                // SAFETY: the file is open, and the text is that long.
                unsafe { libc::write(file, text.as_ptr().cast(), text.len()) };
            }
            process::id()
        });
    }

    /// Whether an ancestor's mark has every fact of `identity`. A descendant may have lost some of
    /// them, but only another launcher gives it new ones.
    pub(in crate::cluster) fn is_on_ancestor(identity: &[String]) -> bool {
        let is_ours =
            |mark: String| (identity.iter()).all(|fact| mark.lines().any(|line| line == fact));
        let lineage = iter::successors(Some("self".to_owned()), |process| parent(process));
        MARKED.get() != Some(&process::id()) && lineage.flat_map(marks).any(is_ours)
    }

    /// The name of the socket that is open as `fd`, unless this process opened it itself.
    pub(in crate::cluster) fn inherited_socket(fd: RawFd) -> Option<String> {
        // SAFETY: the call takes no pointer and changes nothing, whatever `fd` is.
        let survives_exec = unsafe { libc::fcntl(fd, libc::F_GETFD) } == 0;
        let name = file_name(format!("/proc/self/fd/{fd}"))?;
        (survives_exec && name.starts_with("socket:")).then_some(name)
    }

    fn parent(process: &str) -> Option<String> {
        // The status begins with the name of the program, which can be any bytes.
        let status = fs::read(format!("/proc/{process}/status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        let parent = status.lines().find_map(|line| line.strip_prefix("PPid:"))?;
        Some(parent.trim().to_owned())
    }

    /// The marks that a process has open, if it may be looked at.
    fn marks(process: String) -> impl Iterator<Item = String> {
        let mark = format!("/memfd:{} (deleted)", NAME.to_string_lossy());
        let files = fs::read_dir(format!("/proc/{process}/fd")).into_iter();
        (files.flatten().filter_map(|file| Some(file.ok()?.path())))
            .filter(move |path| file_name(path).is_some_and(|name| name == mark))
            .filter_map(|path| fs::read_to_string(path).ok())
    }

    fn file_name(link: impl AsRef<Path>) -> Option<String> {
        fs::read_link(link)
            .ok()?
            .into_os_string()
            .into_string()
            .ok()
    }
}

#[cfg(not(target_os = "linux"))]
mod elsewhere {
    #[cfg(feature = "mpi")]
    pub(in crate::cluster) fn set(_: &[String]) {}

    pub(in crate::cluster) fn is_on_ancestor(_: &[String]) -> bool {
        false
    }

    pub(in crate::cluster) fn inherited_socket(_: i32) -> Option<String> {
        None
    }
}
