//! The kinds of task that a runtime can run, and a task in the form in which it travels.

use std::any::{TypeId, type_name};
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::{fmt, mem};

use super::RemoteTask;
use super::body::Body;
use super::codec::{self, Encoder, Fallible};
use super::function::{Call, Function, Membership};
use super::settings::Settings;
use crate::api::Scope;

/// Decodes a body and runs it. If the value is wanted, that takes the task's place in the body.
pub(crate) type Run = fn(&mut Body, &Scope<'_>, Request<'_>) -> Fallible<()>;

/// How a task is to be run.
pub(crate) struct Request<'a> {
    pub(crate) is_wanted: bool,
    pub(crate) team: Membership<'a>,
}

impl Request<'_> {
    /// For a task in no team.
    #[inline]
    pub(crate) fn plain(is_wanted: bool) -> Self {
        let team = None;
        Self { is_wanted, team }
    }
}

/// A kind of task.
#[derive(Clone, Copy)]
pub struct Entry {
    id: fn() -> TypeId,
    name: fn() -> String,
    /// A hash of the code's text, or zero.
    source: u64,
    run: Run,
}

/// Those of the whole program, which the linker gathers in a section of this name.
#[linkme::distributed_slice]
pub static ASYNC_FINISH_TASKS: [&'static [Entry]];

impl Entry {
    /// That of a `#[remote]` function.
    pub const fn of<F: Function>() -> Self {
        let name = || {
            let (arguments, output) = (type_name::<F::Arguments>(), type_name::<F::Output>());
            format!("fn {}{arguments} -> {output}", type_name::<F>())
        };
        Self::new::<Call<F>>(name, F::SOURCE, run::<Call<F>>)
    }

    /// That of the type `T`, which serves an `impl` with this hash of its text, if that is not zero.
    pub(crate) const fn of_type<T: RemoteTask>(source: u64) -> Self {
        let name = || format!("{} -> {}", type_name::<T>(), type_name::<T::Output>());
        Self::new::<T>(name, source, run::<T>)
    }

    /// One that the type `T` stands for.
    pub(crate) const fn new<T: 'static>(name: fn() -> String, source: u64, run: Run) -> Self {
        let id = TypeId::of::<T>;
        Self {
            id,
            name,
            source,
            run,
        }
    }

    /// All that two ranks must have in common for it.
    fn describe(&self) -> String {
        match self.source {
            0 => (self.name)(),
            source => format!("{}, with text {source:016x}", (self.name)()),
        }
    }
}

/// Numbers the kinds by name, so that the order of registration doesn't matter.
#[derive(Clone, Default)]
pub(crate) struct Registry {
    kinds: Vec<(String, Entry)>,
    numbers: HashMap<TypeId, usize, BuildHasherDefault<IdHasher>>,
}

/// A `TypeId` is a hash already.
#[derive(Default)]
struct IdHasher(u64);

impl Hasher for IdHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline]
    fn write_u64(&mut self, word: u64) {
        self.0 = self.0.rotate_left(8) ^ word;
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}

impl Registry {
    /// The program's `#[remote]` functions, and the library's own tasks.
    pub(super) fn of_program() -> Self {
        let mut registry = Self::default();
        registry.extend(ASYNC_FINISH_TASKS.iter().copied().flatten().copied());
        registry
    }

    pub(super) fn add<T: RemoteTask>(&mut self) {
        if !self.numbers.contains_key(&TypeId::of::<T>()) {
            self.extend([Entry::of_type::<T>(0)]);
        }
    }

    fn extend(&mut self, entries: impl IntoIterator<Item = Entry>) {
        let named = entries.into_iter().map(|entry| (entry.describe(), entry));
        self.kinds.extend(named);
        self.kinds.sort_by(|(a, _), (b, _)| a.cmp(b));
        let ids = self.kinds.iter().map(|(_, entry)| (entry.id)());
        self.numbers = ids.zip(0..).collect();
    }

    /// The name of each kind with that of its output, in order.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.kinds.iter().map(|(name, _)| name.as_str())
    }

    /// The number of the kind that `T` stands for.
    #[inline]
    pub(crate) fn number<T: 'static>(&self) -> Fallible<usize> {
        let reason = "is not registered; name it in `Builder::register`";
        let number = self.numbers.get(&TypeId::of::<T>()).copied();
        number.ok_or_else(|| codec::undeliverable::<T>(reason))
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.names()).finish()
    }
}

/// A remote task on its way.
#[derive(Clone, Default)]
pub(crate) struct Encoded {
    /// Its kind's number in the registry.
    pub(crate) kind: usize,
    pub(crate) body: Body,
}

impl Encoded {
    pub(crate) fn of<T: RemoteTask>(settings: &Settings, task: T) -> Fallible<Self> {
        let mut encoded = Self::default();
        encoded.fill(settings, task).map(|()| encoded)
    }

    /// Puts `task` into a blank.
    #[inline]
    pub(super) fn fill<T: RemoteTask>(&mut self, settings: &Settings, task: T) -> Fallible<()> {
        self.kind = settings.registry.number::<T>()?;
        task.__put(&mut Encoder::new(&mut self.body, settings.max_size))
    }

    /// Decodes and runs the task. If its value is wanted, the body is then that of the value.
    #[inline]
    pub(crate) fn run(&mut self, scope: &Scope<'_>, request: Request<'_>) -> Fallible<()> {
        let (_, entry) = &scope.settings().registry.kinds[self.kind];
        (entry.run)(&mut self.body, scope, request)
    }
}

fn run<T: RemoteTask>(body: &mut Body, scope: &Scope<'_>, request: Request<'_>) -> Fallible<()> {
    let task = codec::decode_with(body, T::__take)?;
    // A large task need not be in memory twice while it runs.
    drop(mem::take(body));
    let value = task.__run(scope, request.team);
    match request.is_wanted {
        true => Encoder::new(body, scope.settings().max_size).put(value),
        false => Ok(()),
    }
}
