//! Running a search on a thread of its own, and telling the user how it ended.

use std::cell::{Cell, RefCell};
use std::io::{self, Write};
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::sync::{Once, mpsc};
use std::time::Instant;
use std::{env, fmt, thread};

use super::Model;
use super::engine::{self, Schedule};
use super::stage::{self, Program};
use crate::base::error;
use crate::base::model::{os, unwinding};

const REPLAY: &str = "ASYNC_FINISH_REPLAY";
/// How many of a schedule's events a failure shows.
const MOST_EVENTS: usize = 20;

pub(super) struct Failure {
    message: String,
    /// How many schedules had begun.
    count: u64,
    schedule: Option<Schedule>,
    events: Vec<String>,
}

/// What a search has come to.
#[derive(Default)]
struct Log {
    count: u64,
    schedule: Option<Schedule>,
    /// The deaths and panics of this schedule.
    events: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    /// A program may well panic in every schedule, so only a failure's panics are shown.
    Search,
    Replay,
}

std::thread_local! {
    /// How many models a test's thread has run.
    static CALLS: Cell<u32> = const { Cell::new(0) };
    static LOG: RefCell<Log> = RefCell::default();
    /// Set from a search's first schedule on.
    static MODE: Cell<Option<Mode>> = const { Cell::new(None) };
}

#[track_caller]
pub(super) fn check(model: Model, program: Program) {
    let (start, call) = (Instant::now(), CALLS.replace(CALLS.get() + 1) + 1);
    let (token, searched) = (token(), Program::clone(&program));
    let outcome = match token.as_deref().map(parse) {
        None => apart(move || engine::search(model, &searched)),
        Some(Ok((named, _))) if named != call => {
            return say(format_args!(
                "is not checked, as {REPLAY} names another model"
            ));
        }
        Some(Ok((_, replay))) => apart(move || {
            MODE.set(Some(Mode::Replay));
            engine::replay(model, &searched, replay);
        }),
        Some(Err(problem)) => panic!("{REPLAY} is {:?}, but {problem}", token.unwrap_or_default()),
    };
    match outcome {
        Ok(count) => {
            let scope = match token {
                None => engine::describe(model, count),
                Some(_) => format!("only the one schedule that {REPLAY} names"),
            };
            let seconds = start.elapsed().as_secs_f64();
            say(format_args!("passed {scope}, in {seconds:.1} s"));
        }
        Err(mut failure) => {
            let mut save = || engine::save(model, &program, failure.schedule.take()?);
            let token = token.or_else(|| Some(format!("{call}:{}:{}", engine::NAME, save()?)));
            panic!("{}", failure.text(token.as_deref()));
        }
    }
}

fn token() -> Option<String> {
    let token = env::var_os(REPLAY)?.to_string_lossy().trim().to_owned();
    Some(token).filter(|token| !token.is_empty())
}

/// Which of its test's models a token names, and which schedule of that.
fn parse(token: &str) -> Result<(u32, engine::Replay), String> {
    let parsed = || {
        let (call, rest) = token.split_once(':')?;
        let schedule = rest.strip_prefix(engine::NAME)?.strip_prefix(':')?;
        let call = call.parse().ok().filter(|&call| call > 0)?;
        Some(engine::parse(schedule)?.map(|replay| (call, replay)))
    };
    let misfit = || {
        Err(format!(
            "must be what a failure under {} has printed",
            engine::NAME
        ))
    };
    parsed().unwrap_or_else(misfit)
}

/// Unlike `eprintln!`, this is not captured by the test harness.
fn say(news: fmt::Arguments<'_>) {
    let line = format!("async-finish: {} {news}\n", test_name());
    let _ = io::stderr().write_all(line.as_bytes());
}

pub(super) fn test_name() -> String {
    thread::current().name().unwrap_or("a model").to_owned()
}

/// Runs `search` on a real thread that a failure can stop for good. Returns the number of schedules.
pub(super) fn apart(search: impl FnOnce() + Send + 'static) -> Result<u64, Failure> {
    let (sender, outcome) = mpsc::channel();
    let main = move || {
        let failures = sender.clone();
        unwinding::report_to(move |message| _ = failures.send(Err(Failure::new(message))));
        let result = panic::catch_unwind(AssertUnwindSafe(search));
        MODE.set(None);
        let _ = sender.send(match result {
            Ok(()) => Ok(LOG.take().count),
            Err(payload) => Err(Failure::new(stage::describe(&*payload))),
        });
    };
    let started = thread::Builder::new().name(test_name()).spawn(main);
    started.expect("the system has a thread for the search");
    outcome.recv().expect("a search says how it ended")
}

/// Called by a schedule's first thread.
pub(super) fn begin(schedule: Schedule) {
    // shuttle has set its own hook by now, and that too is silenced.
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let outer = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            let mode = MODE.get();
            if mode.is_some() {
                note_panic(info);
            }
            if mode != Some(Mode::Search) {
                outer(info);
            }
        }));
    });
    MODE.set(MODE.get().or(Some(Mode::Search)));
    LOG.with_borrow_mut(|log| {
        log.count += 1;
        log.schedule = Some(schedule);
        log.events.clear();
    });
}

fn note_panic(info: &PanicHookInfo<'_>) {
    if let Some((message, at)) = error::message_of(info.payload()).zip(info.location()) {
        note(format!("a panic at {at}: {message}"));
    }
    if engine::is_in_thread(info) {
        unwinding::note_panic(info.payload());
    }
}

/// Notes an event of the schedule.
pub(super) fn note(event: String) {
    LOG.with_borrow_mut(|log| log.events.push(event));
}

impl Failure {
    fn new(message: String) -> Self {
        let mut log = LOG.take();
        log.events.extend(os::take_stderr());
        Self {
            message: engine::explain(message),
            count: log.count,
            schedule: log.schedule,
            events: log.events,
        }
    }

    fn text(&self, token: Option<&str>) -> String {
        let (message, engine, count) = (self.message.trim_end(), engine::NAME, self.count);
        let mut text = format!("{message}\n\nThat was schedule {count} under {engine}.");
        for event in self.events.iter().take(MOST_EVENTS) {
            text += &format!("\n  - {}", event.lines().next().unwrap_or_default());
        }
        if let more @ 1.. = self.events.len().saturating_sub(MOST_EVENTS) {
            text += &format!("\n  - and {more} more");
        }
        text + &match token {
            Some(token) => format!("\nTo replay it, run this test alone with {REPLAY}='{token}'"),
            None => "\nTo replay it, run this test again.".to_owned(),
        }
    }
}
