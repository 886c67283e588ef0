//! The tasks that the tests send.

use std::panic;
use std::sync::{Barrier, Mutex};

use async_finish::{
    Builder, Place, Protocol, RemoteTask, Runtime, Scope, call, finish_with, here, kill, places,
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::common::fib;

pub const LIMIT: usize = 1 << 20;

/// Four places with one worker each, so that a place runs its tasks in order.
pub fn builder(protocol: Protocol) -> Builder {
    Runtime::builder()
        .places(4)
        .workers_per_place(1)
        .protocol(protocol)
        .max_encoded_size(LIMIT)
        .register::<Do>()
        .register::<Echo<Vec<u8>>>()
        .register::<Echo<Fussy>>()
        .register::<Make>()
}

/// By the place that made them. In-process tests share this, so they take turns.
static NOTES: Mutex<Vec<(Place, u64)>> = Mutex::new(Vec::new());

/// How many tasks `Do::Meet` waits for.
pub const MEETING: usize = 200;
/// By place.
static MEETINGS: [Barrier; 4] = [const { Barrier::new(MEETING) }; 4];

/// Takes the notes that `place` has made, oldest first.
pub fn notes(place: Place) -> Vec<u64> {
    call(place, Do::TakeNotes).unwrap()
}

/// A small program.
#[derive(Clone, Serialize, Deserialize)]
pub enum Do {
    Note(u64),
    TakeNotes,
    Here,
    Fib(u32),
    Panic(String),
    /// Panics with a payload that is no string, and whose destructor opens a finish.
    PanicOddly,
    /// Does each in turn, and returns all their values.
    All(Vec<Do>),
    Spawn(Box<Do>),
    Send(Place, Box<Do>),
    Call(Place, Box<Do>),
    Finish(Protocol, Box<Do>),
    /// Sends that many notes, numbered from the first.
    Stream(Place, u64, u64),
    /// Makes a note, and sends a tree that is one lower to every place.
    Tree(u32),
    Cancel,
    Kill(Place),
    /// Waits for this place to learn of that death.
    AwaitDeath(Place),
    /// Waits for a note to be made here, and leaves it.
    AwaitNote,
    /// Waits until `MEETING` tasks do so here.
    Meet,
    #[cfg(feature = "mpi")]
    Raise(i32),
    #[cfg(feature = "mpi")]
    Pid,
    /// Keeps the CPU for that long.
    #[cfg(feature = "mpi")]
    Spin(std::time::Duration),
    /// The nanoseconds of CPU that this process has used.
    #[cfg(feature = "mpi")]
    CpuTime,
}

impl Do {
    pub fn spawned(self) -> Self {
        Self::Spawn(Box::new(self))
    }

    pub fn sent_to(self, place: Place) -> Self {
        Self::Send(place, Box::new(self))
    }

    pub fn called_at(self, place: Place) -> Self {
        Self::Call(place, Box::new(self))
    }

    pub fn finished(self, protocol: Protocol) -> Self {
        Self::Finish(protocol, Box::new(self))
    }
}

struct Odd;

impl Drop for Odd {
    fn drop(&mut self) {
        assert_eq!(fib(5), 5);
    }
}

impl RemoteTask for Do {
    type Output = Vec<u64>;

    fn run(self, s: &Scope<'_>) -> Vec<u64> {
        let wait_until = |what, done: &dyn Fn() -> bool| {
            async_finish::blocking(|| crate::common::eventually(what, done));
        };
        match self {
            Self::Note(n) => NOTES.lock().unwrap().push((here(), n)),
            Self::TakeNotes => {
                let mut notes = NOTES.lock().unwrap();
                let ours = notes.extract_if(.., |(place, _)| *place == here());
                return ours.map(|(_, n)| n).collect();
            }
            Self::Here => return vec![here().index() as u64],
            Self::Fib(n) => return vec![fib(n)],
            Self::Panic(text) => panic::resume_unwind(Box::new(text)),
            Self::PanicOddly => panic::resume_unwind(Box::new(Odd)),
            Self::All(steps) => return steps.into_iter().flat_map(|step| step.run(s)).collect(),
            Self::Spawn(task) => s.spawn(move |s| drop(task.run(s))),
            Self::Send(place, task) => s.send(place, *task),
            Self::Call(place, task) => return call(place, *task).unwrap_or_else(|e| raise(e)),
            Self::Finish(protocol, body) => {
                return finish_with(protocol, |s| body.run(s)).unwrap_or_else(|e| raise(e));
            }
            Self::Stream(to, first, count) => {
                (first..first + count).for_each(|n| s.send(to, Self::Note(n)));
            }
            Self::Tree(height) => {
                Self::Note(height.into()).run(s);
                if let Some(lower) = height.checked_sub(1) {
                    places().for_each(|place| s.send(place, Self::Tree(lower)));
                }
            }
            Self::Cancel => s.cancel(),
            Self::Kill(place) => kill(place).unwrap(),
            Self::AwaitDeath(place) => wait_until("the death is known", &|| place.is_dead()),
            Self::AwaitNote => wait_until("a note is made", &|| {
                let notes = NOTES.lock().unwrap();
                notes.iter().any(|&(place, _)| place == here())
            }),
            Self::Meet => _ = async_finish::blocking(|| MEETINGS[here().index()].wait()),
            // SAFETY: the call takes no pointer, and the tests raise no signal that has a handler.
            #[cfg(feature = "mpi")]
            Self::Raise(signal) => assert_eq!(unsafe { libc::raise(signal) }, 0),
            #[cfg(feature = "mpi")]
            Self::Pid => return vec![std::process::id().into()],
            #[cfg(feature = "mpi")]
            Self::Spin(time) => {
                let start = std::time::Instant::now();
                while start.elapsed() < time {}
            }
            #[cfg(feature = "mpi")]
            Self::CpuTime => {
                return vec![cpu_time::ProcessTime::now().as_duration().as_nanos() as u64];
            }
        }
        Vec::new()
    }
}

fn raise(error: async_finish::FinishError) -> ! {
    panic::resume_unwind(Box::new(error))
}

#[derive(Serialize, Deserialize)]
pub struct Echo<T>(pub T);

impl<T: Serialize + de::DeserializeOwned + Send + 'static> RemoteTask for Echo<T> {
    type Output = T;

    fn run(self, _: &Scope<'_>) -> T {
        self.0
    }
}

/// Travels well, and returns a value that may not: a fussy one, and that many bytes.
#[derive(Serialize, Deserialize)]
pub struct Make(pub u8, pub usize);

impl RemoteTask for Make {
    type Output = (Fussy, Vec<u8>);

    fn run(self, _: &Scope<'_>) -> Self::Output {
        (Fussy(self.0), vec![0; self.1])
    }
}

/// Goes wrong in the way that its number says.
#[derive(Debug, PartialEq)]
pub struct Fussy(pub u8);

impl Fussy {
    pub const CONTENT: u8 = 0;
    pub const REFUSES_TO_ENCODE: u8 = 1;
    pub const PANICS_TO_ENCODE: u8 = 2;
    pub const REFUSES_TO_DECODE: u8 = 3;
    pub const PANICS_TO_DECODE: u8 = 4;
    pub const WRITES_TOO_MUCH: u8 = 5;
}

impl Serialize for Fussy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Self::REFUSES_TO_ENCODE => Err(ser::Error::custom("no")),
            Self::PANICS_TO_ENCODE => panic::resume_unwind(Box::new("encoding")),
            Self::WRITES_TOO_MUCH => (self.0, 0_u8).serialize(serializer),
            number => number.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Fussy {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match u8::deserialize(deserializer)? {
            Self::REFUSES_TO_DECODE => Err(de::Error::custom("no")),
            Self::PANICS_TO_DECODE => panic::resume_unwind(Box::new("decoding")),
            number => Ok(Self(number)),
        }
    }
}
