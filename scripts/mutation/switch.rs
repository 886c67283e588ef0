//! Goes into the scratch copy of a crate, where it picks the mutant that a process runs.
//!
//! Its atomics are std's and relaxed, so they order nothing and no model checker sees them.

use std::ffi::{CStr, c_char};
use std::fs::File;
use std::io::Write;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

const UNREAD: u32 = u32::MAX;
const TRACING: u32 = u32::MAX - 1;
static ACTIVE: AtomicU32 = AtomicU32::new(UNREAD);
static REACHED: [AtomicBool; 1 << 16] = [const { AtomicBool::new(false) }; 1 << 16];

/// The number in `MUTANT`. If `MUTANT_TRACE` is set instead, notes `function` in that file.
#[inline]
pub(crate) fn active(function: u16) -> u32 {
    let active = ACTIVE.load(Relaxed);
    if active == UNREAD || active == TRACING && !REACHED[function as usize].load(Relaxed) {
        return first_call(function);
    }
    active
}

#[cold]
fn first_call(function: u16) -> u32 {
    let mut active = variable(c"MUTANT").map_or(0, |number| number.parse().unwrap());
    if let Some(path) = variable(c"MUTANT_TRACE") {
        let mut trace = File::options().append(true).open(path).unwrap();
        trace.write_all(&function.to_ne_bytes()).unwrap();
        REACHED[function as usize].store(true, Relaxed);
        active = TRACING;
    }
    ACTIVE.store(active, Relaxed);
    active
}

/// Unlike `env::var`, this doesn't allocate, which some tests count.
fn variable(name: &CStr) -> Option<&'static str> {
    unsafe extern "C" {
        fn getenv(name: *const c_char) -> *const c_char;
    }
    // SAFETY: the name is a C string, and no test changes its own environment.
    let value = unsafe { getenv(name.as_ptr()) };
    // SAFETY: as above.
    (!value.is_null()).then(|| unsafe { CStr::from_ptr(value) }.to_str().unwrap())
}

/// Has the compiler blame a mutant's own lines if its items are of the wrong type.
pub(crate) fn items<T, I: Iterator<Item = T>>(items: I) -> I {
    items
}

/// Lets the variants of a function that returns `impl Iterator` have one type.
#[derive(Clone)]
pub(crate) enum Either<A, B> {
    Mutant(A),
    Rest(B),
}

impl<A: Iterator<Item = B::Item>, B: Iterator> Iterator for Either<A, B> {
    type Item = B::Item;

    fn next(&mut self) -> Option<B::Item> {
        match self {
            Self::Mutant(items) => items.next(),
            Self::Rest(items) => items.next(),
        }
    }
}
