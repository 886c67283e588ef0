//! A user's model under shuttle: random schedules, with the real monitor.
//!
//! The thread of the highest priority runs, and at random steps it drops to the lowest, as in PCT
//! (Burckhardt et al., 2010). How often differs by schedule, from every other step to hardly ever.
//! The supervisor runs for an event: a death, or the passing of the earliest deadline.

use std::cell::RefCell;
use std::panic::PanicHookInfo;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use shuttle::scheduler::{self, Scheduler, Task, TaskId};

use super::stage::{self, Program, Stage, Watchdog};
use super::{Model, report};
use crate::api::modelled;
use crate::base::model::{self, CALLER_STACK, Conditions, on_shuttle, sleep, unwinding};
use crate::base::place::Place;
use crate::base::sync;
use crate::scheduler::LOOKS_TO_ACT;

pub(super) const NAME: &str = "shuttle";
/// The most steps of a schedule.
const MAX_STEPS: u64 = 10_000_000;
/// shuttle's first thread.
const SUPERVISOR: usize = 0;

/// All that a schedule is drawn from.
#[derive(Clone, Copy)]
pub(super) struct Schedule {
    seed: u64,
    /// Deaths come within so many steps: about as many as the program takes.
    horizon: u64,
}

pub(super) type Replay = Schedule;

/// The schedule that is running.
struct Draw {
    schedule: Schedule,
    rng: Rng,
    /// The running thread loses its priority at one step in so many.
    switch_period: u32,
    /// A deadline passes at one step in so many, besides when all threads are blocked.
    clock_period: u32,
    /// The threads' numbers, from the highest priority down.
    order: Vec<usize>,
    runnable: Vec<usize>,
    steps: u64,
    /// The steps of the deaths to come, the last first.
    deaths: Vec<u64>,
    /// Whether the supervisor is between events.
    is_waiting: bool,
    /// Whether it was last chosen for want of any other thread.
    was_alone: bool,
}

std::thread_local! {
    static DRAW: RefCell<Option<Draw>> = const { RefCell::new(None) };
}

fn with_draw<R>(f: impl FnOnce(&mut Draw) -> R) -> R {
    DRAW.with_borrow_mut(|draw| f(draw.as_mut().expect("a schedule is running")))
}

impl Draw {
    fn new(schedule: Schedule) -> Self {
        let mut rng = Rng::with_seed(schedule.seed);
        Self {
            schedule,
            switch_period: 1 << rng.u32(1..10),
            clock_period: [16, 256, 4096, 4096][rng.usize(..4)],
            rng,
            order: Vec::new(),
            runnable: Vec::new(),
            steps: 0,
            deaths: Vec::new(),
            is_waiting: false,
            was_alone: false,
        }
    }

    fn conditions(&mut self) -> Conditions {
        Conditions {
            tick: [Conditions::PLAIN.tick, Duration::from_nanos(100)][self.rng.usize(..4) / 3],
            spins: self.rng.u32(..3),
            has_process_fence: self.rng.u32(..4) > 0,
        }
    }

    /// Three schedules in four have a death, or several.
    fn plan_deaths(&mut self, most: usize) {
        if most > 0 && self.rng.u32(..4) > 0 {
            for _ in 0..self.rng.usize(1..=most) {
                let delay = self.rng.u64(..=self.schedule.horizon);
                self.deaths.push(self.steps + delay);
            }
            self.deaths.sort_unstable_by(|a, b| b.cmp(a));
        }
    }

    fn is_death_due(&self) -> bool {
        self.deaths.last().is_some_and(|&step| step <= self.steps)
    }

    /// Moves a thread to this rank among the others.
    fn rank(&mut self, thread: usize, rank: usize) {
        self.order.retain(|&other| other != thread);
        self.order.insert(rank.min(self.order.len()), thread);
    }

    fn choose(&mut self, current: Option<usize>, is_yielding: bool) -> usize {
        self.steps += 1;
        let newest = self.runnable.iter().max().map_or(0, |&thread| thread + 1);
        for thread in self.order.len()..newest {
            let rank = self.rng.usize(..=thread);
            self.rank(thread, rank);
        }
        if let Some(current) = current
            && (is_yielding || self.rng.u32(..self.switch_period) == 0)
        {
            self.rank(current, usize::MAX);
        }
        let is_ready = |thread: &&usize| {
            self.runnable.contains(thread) && !(self.is_waiting && **thread == SUPERVISOR)
        };
        let first = self.order.iter().find(is_ready).copied();
        let is_event = self.is_waiting
            && (first.is_none() || self.is_death_due() || self.rng.u32(..self.clock_period) == 0);
        if is_event {
            (self.is_waiting, self.was_alone) = (false, first.is_none());
            self.rank(SUPERVISOR, 0);
        }
        first.filter(|_| !is_event).unwrap_or(SUPERVISOR)
    }
}

/// Hands shuttle the schedules that a function draws, given how many steps the last one took.
struct Dealer<F>(F);

impl<F: FnMut(u64) -> Option<Schedule>> Scheduler for Dealer<F> {
    fn new_execution(&mut self) -> Option<scheduler::Schedule> {
        let schedule = self.0(DRAW.take().map_or(0, |last| last.steps))?;
        DRAW.set(Some(Draw::new(schedule)));
        Some(scheduler::Schedule::new(schedule.seed))
    }

    fn next_task(&mut self, tasks: &[&Task], last: Option<TaskId>, yields: bool) -> Option<TaskId> {
        with_draw(|draw| {
            if draw.steps == MAX_STEPS {
                unwinding::fail(format!(
                    "a schedule doesn't end: it has had {MAX_STEPS} steps"
                ));
            }
            // shuttle also offers parked threads, whose spurious waking could cover for a lost one.
            let runnable = tasks.iter().filter(|task| task.runnable());
            draw.runnable.clear();
            (draw.runnable).extend(runnable.map(|task| usize::from(task.id())));
            let chosen = draw.choose(last.map(usize::from), yields);
            on_shuttle::note_step(chosen, &draw.runnable);
            Some(chosen.into())
        })
    }

    fn next_u64(&mut self) -> u64 {
        with_draw(|draw| draw.rng.u64(..))
    }
}

pub(super) fn search(model: Model, program: &Program) {
    let (mut seeds, mut left, mut horizon) = (Rng::with_seed(model.seed), model.schedules, 0);
    explore(model, program, move |steps| {
        // It follows longer schedules at once, and shorter ones slowly: a death may cut one short.
        horizon = steps.max(horizon - horizon / 8);
        left = left.checked_sub(1)?;
        let seed = seeds.u64(..);
        Some(Schedule { seed, horizon })
    });
}

fn explore(model: Model, program: &Program, draw: impl FnMut(u64) -> Option<Schedule> + 'static) {
    let mut config = shuttle::Config::new();
    config.failure_persistence = shuttle::FailurePersistence::None;
    config.max_steps = shuttle::MaxSteps::None;
    config.silence_warnings = true;
    let program = Program::clone(program);
    shuttle::Runner::new(Dealer(draw), config).run(move || run_once(model.kills, &program));
}

fn run_once(kills: usize, program: &Program) {
    model::begin(with_draw(Draw::conditions));
    report::begin(with_draw(|draw| draw.schedule));
    let stage = Arc::new(Stage::default());
    let shared = Arc::clone(&stage);
    modelled::observe(Some(Rc::new(move |world| {
        let mut worlds = shared.worlds.lock();
        worlds.push(Arc::clone(world));
        if worlds.len() == 1 {
            with_draw(|draw| draw.plan_deaths(kills.min(stage::mortals(world))));
        }
    })));
    let (shared, program) = (Arc::clone(&stage), Program::clone(program));
    let caller = sync::spawn(String::new(), CALLER_STACK, move || shared.play(&program));
    supervise(&stage);
    sync::join(caller.expect("no thread is refused"));
    modelled::observe(None);
    let mortals = (stage.worlds.lock().first()).map_or(0, |world| stage::mortals(world));
    if kills > 0 && mortals == 0 {
        stage::no_mortals();
    }
}

fn supervise(stage: &Stage) {
    let mut watchdog = Watchdog::default();
    loop {
        with_draw(|draw| draw.is_waiting = true);
        sync::yield_now();
        if stage.has_returned() && sleep::spawned() == 0 {
            return with_draw(|draw| draw.is_waiting = false);
        }
        if with_draw(|draw| draw.is_death_due() && draw.deaths.pop().is_some()) {
            let world = Arc::clone(&stage.worlds.lock()[0]);
            let places = (1..=stage::mortals(&world)).map(Place::new);
            let alive = Vec::from_iter(places.filter(|&place| !world.is_dead(place)));
            if let Some(victim) = with_draw(|draw| draw.rng.choice(alive)) {
                stage::kill(&world, victim);
            }
            continue;
        }
        if with_draw(|draw| draw.was_alone) {
            watchdog.all_blocked(stage, LOOKS_TO_ACT);
        }
        sleep::time_out_first();
    }
}

/// Returns what `parse` takes.
pub(super) fn save(_: Model, _: &Program, schedule: Schedule) -> Option<String> {
    Some(format!("{}:{}", schedule.seed, schedule.horizon))
}

/// Returns `None` for text that `save` cannot have given.
pub(super) fn parse(text: &str) -> Option<Result<Replay, String>> {
    let (seed, horizon) = text.split_once(':')?;
    let (seed, horizon) = (seed.parse().ok()?, horizon.parse().ok()?);
    (horizon <= MAX_STEPS).then_some(Ok(Schedule { seed, horizon }))
}

pub(super) fn replay(model: Model, program: &Program, schedule: Schedule) {
    let mut schedule = Some(schedule);
    explore(model, program, move |_| schedule.take());
}

pub(super) fn describe(model: Model, count: u64) -> String {
    format!(
        "{count} random schedules under shuttle (seed {}; deaths up to {})",
        model.seed, model.kills,
    )
}

pub(super) fn explain(message: String) -> String {
    message
}

/// Whether the panic is one of a model's thread, and shuttle can be asked which.
pub(super) fn is_in_thread(_: &PanicHookInfo<'_>) -> bool {
    shuttle::current::try_get_current_task().is_some()
}
