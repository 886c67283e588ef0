//! The life of a rank, from `MPI_Init_thread` to `MPI_Finalize`.
//!
//! One thread must make both calls, and the second waits for every rank, even a stopped one. So
//! they are the progress thread's, which the caller of `launch` can leave behind. After a death
//! the second may never return, so a rank that knows of one does not make it.

use std::io::{self, Write};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};
use std::{mem, process};

use mpi::Threading;
use mpi::topology::{Communicator, SimpleCommunicator};

use super::fuse::Fuse;
use super::link::Mpi;
use super::rank::drain;
use super::{Cluster, handshake, tuning};
use crate::api::{Builder, Runtime};
use crate::base::build_error::BuildError;
use crate::base::place::Place;
use crate::base::sync;
use crate::base::unwind::{self, AbortOnUnwind};
use crate::cluster::Settings;
use crate::cluster::launcher::Launcher;
use crate::cluster::wire::{LEADER, Pulse, Window, parting_timeout};
use crate::places::World;

const STACK_SIZE: usize = 8 << 20;
/// The longest wait for `MPI_Finalize`, if the time-out is shorter. A launcher takes a rank that
/// exits without it for a failed one, so a slow call must not be cut short lightly.
const FINALIZE_PATIENCE: Duration = Duration::from_secs(5);

/// Joins the job. Runs `main` at rank 0, and exits at the others when that is over.
pub(in crate::cluster) fn launch<R>(
    builder: Builder,
    launcher: Launcher,
    main: impl FnOnce(&Runtime) -> R,
) -> Result<R, BuildError> {
    let timeout = Settings::of(&builder.config).timeout;
    let patience = timeout.max(FINALIZE_PATIENCE);
    let parting = parting_timeout(timeout, builder.config.protocol).max(FINALIZE_PATIENCE);
    // The thread sends one result on the first channel, and hangs up when the job is over. It
    // hangs up on the second when MPI is finalized.
    let (start, started) = mpsc::channel();
    let (finalizing, finalized) = mpsc::channel::<()>();
    sync::spawn("finish-mpi".into(), STACK_SIZE, move || {
        let guard = AbortOnUnwind;
        take_part(builder, &launcher, start);
        guard.disarm();
        drop(finalizing);
    })
    .map_err(BuildError::refused)?;

    let runtime = started
        .recv()
        .expect("the thread aborts rather than unwinds");
    let outcome = runtime.map(|runtime| {
        let outcome = (runtime.world.config.rank == Some(LEADER)).then(|| lead(&runtime, main));
        let _ = started.recv();
        if !runtime
            .world
            .jobs
            .wait(Instant::now().checked_add(patience))
        {
            // They may be waiting for ranks that have gone.
            unwind::last_words(format_args!("a rank exits with submitted jobs unfinished"));
            mem::forget(runtime);
        }
        outcome
    });
    let _ = finalized.recv_timeout(parting);
    match outcome? {
        Some(Ok(value)) => Ok(value),
        Some(Err(payload)) => panic::resume_unwind(payload),
        None => {
            let _ = io::stdout().flush();
            process::exit(0)
        }
    }
}

/// Runs the program, and then sends the other ranks home.
fn lead<R>(runtime: &Runtime, main: impl FnOnce(&Runtime) -> R) -> std::thread::Result<R> {
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| runtime.run(|| main(runtime))));
    // Submitted jobs may need the other ranks.
    runtime.world.jobs.wait(None);
    let cluster = cluster_of(&runtime.world);
    cluster.session(&runtime.world, |session| {
        session.say_goodbye();
        Ok(())
    });
    cluster.hand_over();
    outcome
}

/// The body of the progress thread.
fn take_part(builder: Builder, launcher: &Launcher, start: Sender<Result<Runtime, BuildError>>) {
    let refuse = |problem: &str| _ = start.send(Err(BuildError::invalid(problem.to_owned())));
    launcher.claim_rank();
    // Only one thread gets past this, so it needs no ordering.
    static HAS_LAUNCHED: AtomicBool = AtomicBool::new(false);
    let initialize = || mpi::initialize_with_threading(Threading::Serialized);
    // SAFETY: no other launch gets here, and the program must leave MPI to the runtime.
    let tuned = (!HAS_LAUNCHED.swap(true, Relaxed)).then(|| unsafe { tuning::around(initialize) });
    let Some((Some((universe, threading)), window)) = tuned else {
        return refuse("MPI has been initialised before; a process can launch only once");
    };
    if threading < Threading::Serialized {
        return refuse("this MPI library cannot be called from more than one thread");
    }
    if let Err(problem) = launcher.check_size(universe.world().size()) {
        return refuse(&problem);
    }
    if let Ending::AfterDeaths = serve(&universe.world(), window, builder, start) {
        // The launcher has let one rank go without `MPI_Finalize`, and so will let this one.
        mem::forget(universe);
    }
}

enum Ending {
    AllAlive,
    AfterDeaths,
}

/// Starts the runtime, hands it to the caller of `launch`, and carries its messages to the end.
fn serve(
    ranks: &SimpleCommunicator,
    window: Window,
    builder: Builder,
    start: Sender<Result<Runtime, BuildError>>,
) -> Ending {
    let runtime = match handshake::start(ranks, builder) {
        Ok(runtime) => runtime,
        Err(error) => {
            drop(start.send(Err(error)));
            return Ending::AllAlive;
        }
    };
    let world = Arc::clone(&runtime.world);
    let cluster = cluster_of(&world);
    // SAFETY: `take_part` checked the threading level, and calls MPI again only after this returns.
    let link = unsafe { Mpi::new(ranks) };
    cluster.port.open(link, window);
    let settings = Settings::of(&world.config);
    // A launcher waits for all its ranks, so one that stays stopped must be ended. The fuse is lit
    // before this one runs anything.
    let fuse = Fuse::new();
    let light = move |time| fuse.iter().for_each(|fuse| fuse.light(time));
    let pulse = Pulse::start(settings.timeout, Instant::now(), light);
    drop(start.send(Ok(runtime)));

    cluster.make_progress(&world, pulse);
    cluster.session(&world, |session| {
        drain(session);
        Ok(())
    });
    cluster.port.close();
    match (0..world.config.places).any(|rank| world.is_dead(Place::new(rank))) {
        true => Ending::AfterDeaths,
        false => Ending::AllAlive,
    }
}

fn cluster_of(world: &World) -> &Cluster {
    Cluster::of(world).expect("the handshake sets a rank")
}
