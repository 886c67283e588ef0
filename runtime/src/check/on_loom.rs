//! A user's model under loom: one search for each order of deaths.
//!
//! The supervisor kills at once, and it is loom that moves this to every point. It then stands in for
//! the monitor, but only when no other thread can run.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::panic::PanicHookInfo;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;
use std::{env, fs, process};

use super::stage::{self, Program, Stage, Watchdog};
use super::{Model, report};
use crate::api::modelled;
use crate::base::model::on_loom::{self as engine, POOL_THREADS};
use crate::base::model::{self, CALLER_STACK, Conditions, sleep};
use crate::base::place::Place;
use crate::base::sync;
use crate::places::World;
use crate::scheduler::{Host, LOOKS_TO_ACT, Pool};

pub(super) const NAME: &str = "loom";
/// The bound of a schedule with no death, unless the user has chosen one.
const PREEMPTIONS: usize = 2;
/// The most steps of a schedule, which loom counts in 16 bits.
const MAX_BRANCHES: usize = 60_000;
/// How many looks in a row may miss a queued task, as loom lets a load return one of the last few stores.
const STALE_LOOKS: u32 = 16;

std::thread_local! {
    /// How many places of the program can die, once a schedule has shown that.
    static MORTALS: Cell<usize> = const { Cell::new(0) };
}

#[derive(Clone)]
pub(super) struct Schedule {
    victims: Vec<Place>,
    /// In the search with those victims, from one.
    number: usize,
}

/// A schedule as loom has stored it.
pub(super) struct Replay {
    victims: Vec<Place>,
    file: PathBuf,
}

pub(super) fn search(model: Model, program: &Program) {
    let mut orders = VecDeque::from([Vec::new()]);
    while let Some(victims) = orders.pop_front() {
        explore(&limits(model, &victims), program, &victims);
        if model.kills > 0 && MORTALS.get() == 0 {
            stage::no_mortals();
        }
        if victims.len() < model.kills {
            let alive = (1..=MORTALS.get()).map(Place::new);
            let alive = alive.filter(|place| !victims.contains(place));
            orders.extend(alive.map(|next| [&victims[..], &[next]].concat()));
        }
    }
}

fn limits(model: Model, victims: &[Place]) -> loom::model::Builder {
    let bound = match (model.preemptions, victims.len()) {
        (Some(bound), _) => bound.into(),
        (None, 0) => PREEMPTIONS,
        (None, deaths) => deaths,
    };
    engine::search(Some(bound), MAX_BRANCHES)
}

fn explore(search: &loom::model::Builder, program: &Program, victims: &[Place]) {
    std::thread_local!(static NUMBER: Cell<usize> = const { Cell::new(0) });
    NUMBER.set(0);
    let (program, victims) = (Program::clone(program), victims.to_vec());
    search.check(move || {
        engine::on_stack(CALLER_STACK, || {
            NUMBER.set(NUMBER.get() + 1);
            model::begin(Conditions::PLAIN);
            report::begin(Schedule {
                victims: victims.clone(),
                number: NUMBER.get(),
            });
            run_once(&program, victims.clone());
        });
    });
}

fn run_once(program: &Program, victims: Vec<Place>) {
    let (stage, supervisor) = (Arc::new(Stage::default()), Rc::new(RefCell::new(None)));
    let (shared, started) = (Arc::clone(&stage), Rc::clone(&supervisor));
    modelled::observe(Some(Rc::new(move |world| {
        check_size(world);
        engine::unexplored(|| shared.worlds.lock().push(Arc::clone(world)));
        started.borrow_mut().get_or_insert_with(|| {
            MORTALS.set(stage::mortals(world));
            let (stage, world, victims) = (Arc::clone(&shared), Arc::clone(world), victims.clone());
            let main = move || {
                for (earlier, &victim) in victims.iter().enumerate() {
                    if earlier > 0 {
                        // So the others go on between two deaths, at no cost in preemptions.
                        loom::thread::yield_now();
                    }
                    stage::kill(&world, victim);
                }
                supervise(&stage);
            };
            sync::spawn(String::new(), CALLER_STACK, main).expect("no thread is refused")
        });
    })));
    stage.play(program);
    modelled::observe(None);
    supervisor.take().into_iter().for_each(sync::join);
}

/// The caller has one of place 0's turns, at least while it is not waiting.
fn check_size(world: &World) {
    let workers = world.config.places.saturating_mul(world.config.workers);
    if workers > POOL_THREADS + 1 {
        engine::too_many_threads(&format!("has {workers} workers"));
    }
}

fn supervise(stage: &Stage) {
    let (mut watchdog, mut watches) = (Watchdog::default(), Vec::new());
    loop {
        // loom runs a thread that has yielded when no other can run, or else as one more choice to
        // explore. That choice adds nothing, and the second yield lets the others go on.
        loom::thread::yield_now();
        engine::stop_exploring();
        loom::thread::yield_now();
        if stage.has_returned() && sleep::spawned() == 1 {
            return;
        }
        let worlds = stage.worlds.lock().clone();
        // Looks take steps, and can only find threads for queued tasks.
        let mut pools = worlds.iter().flat_map(|world| world.pools());
        let patience = match pools.any(Pool::has_work) {
            true => LOOKS_TO_ACT,
            false => STALE_LOOKS,
        };
        watchdog.all_blocked(stage, patience);
        watches.resize_with(worlds.len(), Vec::new);
        for (world, watches) in worlds.iter().zip(&mut watches) {
            world.monitor.look(&**world, watches);
        }
        engine::resume_exploring();
    }
}

/// Has loom search again up to `schedule`, and store it. Returns what `parse` takes.
pub(super) fn save(model: Model, program: &Program, schedule: Schedule) -> Option<String> {
    let test = report::test_name().replace(|c: char| !c.is_alphanumeric(), "-");
    let name = format!("async-finish-{test}-{}.json", process::id());
    let file = env::temp_dir().join(name);
    let _ = fs::remove_file(&file);

    let mut search = limits(model, &schedule.victims);
    search.checkpoint_file = Some(file.clone());
    (search.checkpoint_interval, search.max_permutations) = (schedule.number, Some(0));
    let victims = Vec::from_iter(schedule.victims.iter().map(|p| p.index().to_string()));
    let program = Program::clone(program);
    report::apart(move || explore(&search, &program, &schedule.victims)).ok()?;
    (file.exists()).then(|| format!("{}:{}", victims.join(","), file.display()))
}

/// Returns `None` for text that `save` cannot have given.
pub(super) fn parse(text: &str) -> Option<Result<Replay, String>> {
    let (victims, file) = text.split_once(':')?;
    let victim = |index: &str| Some(Place::new(index.parse::<u16>().ok()?.into()));
    let victims = (victims.split_terminator(',').map(victim)).collect::<Option<_>>()?;
    let file = PathBuf::from(file);
    Some(match fs::metadata(&file) {
        Ok(_) => Ok(Replay { victims, file }),
        Err(error) => Err(format!("that file cannot be read: {error}")),
    })
}

pub(super) fn replay(model: Model, program: &Program, replay: Replay) {
    // loom stops only where it stores its progress, which must not replace the schedule.
    let copy = env::temp_dir().join(format!("async-finish-replay-{}.json", process::id()));
    fs::copy(&replay.file, &copy).expect("the schedule can be copied");
    let mut search = limits(model, &replay.victims);
    search.checkpoint_file = Some(copy.clone());
    (search.checkpoint_interval, search.max_permutations) = (2, Some(0));
    explore(&search, program, &replay.victims);
    let _ = fs::remove_file(copy);
}

pub(super) fn describe(model: Model, count: u64) -> String {
    let bound = match (model.preemptions, model.kills) {
        (Some(bound), _) => bound.to_string(),
        (None, 0) => PREEMPTIONS.to_string(),
        (None, _) => format!("{PREEMPTIONS}, or one for each death"),
    };
    let kills = model.kills;
    format!("all {count} schedules under loom (preemption bound {bound}; deaths up to {kills})")
}

/// Says what a verdict of loom's means for the program.
pub(super) fn explain(message: String) -> String {
    let meaning = if message.starts_with("Model exceeded maximum number of branches") {
        "a schedule doesn't end, or is too long for loom; a task that waits must block rather than \
         spin, and a large program needs RUSTFLAGS=\"--cfg shuttle\""
    } else if message.starts_with("Reached unexpected exploration state") {
        "the program did something else in the same schedule; it must not depend on real time, \
         random numbers or an earlier schedule"
    } else {
        return message;
    };
    format!("{meaning}\nloom: {message}")
}

/// Whether the panic is one of a model's thread, and loom can be asked which.
pub(super) fn is_in_thread(info: &PanicHookInfo<'_>) -> bool {
    let file = info.location().map_or("", |location| location.file());
    engine::has_threads() && !file.contains("loom-0.")
}
