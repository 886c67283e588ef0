//! The atomics of a group, which is freed while other threads go on.
//!
//! Dropping one counts as a plain write, so loom fails a model in which some access does not
//! happen before the drop: a use after free, or a race with it.

use std::ops::Deref;

use loom::sync::atomic;

macro_rules! checked_on_drop {
    ($name:ident $(<$param:ident>)?, $value:ty) => {
        pub(crate) struct $name$(<$param>)?(atomic::$name$(<$param>)?);

        impl$(<$param>)? $name$(<$param>)? {
            pub(crate) fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }
        }

        impl$(<$param>)? Deref for $name$(<$param>)? {
            type Target = atomic::$name$(<$param>)?;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl$(<$param>)? Drop for $name$(<$param>)? {
            fn drop(&mut self) {
                self.0.with_mut(|_| ());
            }
        }
    };
}

checked_on_drop!(AtomicU64, u64);
checked_on_drop!(AtomicPtr<T>, *mut T);
