//! The registered task types, and a task in the form in which it travels.

use std::any::{TypeId, type_name};
use std::collections::BTreeMap;
use std::fmt;

use super::RemoteTask;
use super::body::Body;
use super::codec::{self, Encoder, Fallible};
use crate::api::Scope;

/// Numbers the task types by name, so that the order of registration doesn't matter.
#[derive(Clone)]
pub(crate) struct Registry {
    kinds: Vec<Kind>,
    numbers: BTreeMap<TypeId, usize>,
}

#[derive(Clone)]
struct Kind {
    id: TypeId,
    name: String,
    run: fn(&mut Encoded, &Scope<'_>, bool) -> Fallible<()>,
}

impl Registry {
    pub(super) const EMPTY: Self = Self {
        kinds: Vec::new(),
        numbers: BTreeMap::new(),
    };

    pub(super) fn add<T: RemoteTask>(&mut self) {
        let id = TypeId::of::<T>();
        if self.numbers.contains_key(&id) {
            return;
        }
        self.kinds.push(Kind {
            id,
            name: format!("{} -> {}", type_name::<T>(), type_name::<T::Output>()),
            run: run::<T>,
        });
        self.kinds.sort_by(|a, b| a.name.cmp(&b.name));
        self.numbers = self.kinds.iter().map(|kind| kind.id).zip(0..).collect();
    }

    /// The name of each type with that of its output, in order.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.kinds.iter().map(|kind| kind.name.as_str())
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.names()).finish()
    }
}

/// A remote task on its way.
pub(super) struct Encoded {
    /// Its type's number in the registry.
    pub(super) kind: usize,
    pub(super) body: Body,
}

impl Encoded {
    #[inline]
    pub(super) fn blank() -> Self {
        Self {
            kind: 0,
            body: Body::default(),
        }
    }

    /// Puts `task` into a blank. Returns `false` if that failed, which the finish then reports.
    #[inline]
    pub(super) fn fill<T: RemoteTask>(&mut self, scope: &Scope<'_>, task: T) -> bool {
        let settings = scope.settings();
        let fill = || {
            let task = task;
            let Some(&kind) = settings.registry.numbers.get(&TypeId::of::<T>()) else {
                let reason = "is not registered; name it in `Builder::register`";
                return Err(codec::undeliverable::<T>(reason));
            };
            self.kind = kind;
            Encoder::new(&mut self.body, settings.max_size).put(task)
        };
        scope.attempt(fill).is_some()
    }

    /// Decodes and runs the task. Returns whether its value `is_wanted` and nothing failed, in
    /// which case the bytes are now those of the value.
    #[inline]
    pub(super) fn run(&mut self, scope: &Scope<'_>, is_wanted: bool) -> bool {
        let run = scope.settings().registry.kinds[self.kind].run;
        scope.attempt(|| run(self, scope, is_wanted)).is_some() && is_wanted
    }
}

fn run<T: RemoteTask>(encoded: &mut Encoded, scope: &Scope<'_>, is_wanted: bool) -> Fallible<()> {
    let task = codec::decode::<T>(std::mem::take(&mut encoded.body))?;
    let value = task.run(scope);
    if is_wanted {
        Encoder::new(&mut encoded.body, scope.settings().max_size).put(value)?;
    }
    Ok(())
}
