//! Tasks that outlive their caller's frame, for async code to await.

use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::{fmt, mem};

use super::awaited::Awaited;
use crate::api::signal::Signal;
use crate::api::{Runtime, context, here, try_finish};
use crate::base::error::{Failure, FinishError};
use crate::base::os::Process;
use crate::base::place::Place;
use crate::base::sync;
use crate::base::trace::Origin;
use crate::base::unwind;
use crate::places::World;
use crate::scheduler::Frame;

/// Queues `f` as a task under a finish of its own, and returns at once.
///
/// It runs at place 0 of the caller's runtime, or in an MPI job at the caller's rank. Jobs share that
/// place's workers. No finish around the caller waits for the job, or cancels it.
///
/// # Panics
///
/// If this starts the global runtime, and that fails or one of its variables is bad. Also inside
/// [`Runtime::run`], if the process has forked since that was called and this is the child.
///
/// # Examples
///
/// ```
/// use async_finish::{FinishError, join, submit};
///
/// async fn both() -> Result<(u32, u32), FinishError> {
///     submit(|| join(|| 6, || 7)).await
/// }
/// let executor = tokio::runtime::Builder::new_current_thread().build()?;
/// assert_eq!(executor.block_on(both())?, (6, 7));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[track_caller]
pub fn submit<R: Send + 'static>(f: impl FnOnce() -> R + Send + 'static) -> Job<R> {
    context::with_world(|world| Job::start(world, f))
}

impl Runtime {
    /// Like [`submit`], in this runtime.
    ///
    /// Dropping the runtime waits for its jobs, and for those that they submit. On one of its own
    /// threads the drop returns at once, and the threads exit after the last job.
    ///
    /// # Panics
    ///
    /// If the process has forked since the runtime was built, and this is the child.
    ///
    /// # Examples
    ///
    /// ```
    /// let runtime = async_finish::Runtime::builder().build()?;
    /// let job = runtime.submit(|| 6 * 7);
    /// drop(runtime);
    /// assert_eq!(job.wait()?, 42);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn submit<R: Send + 'static>(&self, f: impl FnOnce() -> R + Send + 'static) -> Job<R> {
        Job::start(&self.world, f)
    }
}

/// The value of a closure that was given to [`submit`], or its failures. Any executor can await it.
///
/// Dropping a job detaches it: the closure still runs, and a failure is printed on stderr.
///
/// # Panics
///
/// Polling panics after the job has given its result, and in a child that was forked since `submit`.
///
/// # Examples
///
/// ```
/// let error = async_finish::submit(|| panic!("no value")).wait().unwrap_err();
/// assert_eq!(error.failures()[0].message(), Some("no value"));
/// ```
#[must_use = "the job runs anyway; `drop` it to detach it"]
pub struct Job<R> {
    state: Arc<Signal<State<R>>>,
    /// `None` once the job has given its result, and if it was refused.
    task: Option<Awaited>,
    process: Process,
}

/// The waker and the result are the user's, so they are only moved under the lock.
struct State<R> {
    has_started: bool,
    is_detached: bool,
    result: Option<Result<R, FinishError>>,
    waker: Option<Waker>,
}

impl<R: Send + 'static> Job<R> {
    #[track_caller]
    fn start(world: &World, f: impl FnOnce() -> R + Send + 'static) -> Self {
        world.assert_not_forked();
        let state = Arc::new(Signal::new(State {
            has_started: false,
            is_detached: false,
            result: None,
            waker: None,
        }));
        let (shared, origin) = (Arc::clone(&state), Origin::current());
        let receipt = world.submit(move |frame| run(&shared, frame, || origin.run(f)));
        if receipt.is_none() {
            // Only a hook or a destructor can still submit while the threads are being joined.
            let refusal = FinishError::of(Failure::cancelled(world.job_place()));
            state.with(|state| state.result = Some(Err(refusal)));
        }
        Self {
            state,
            task: receipt.map(|receipt| Awaited::new(world, receipt)),
            process: world.process,
        }
    }
}

impl<R> Job<R> {
    /// Waits for the job on this thread. Async code awaits it instead.
    ///
    /// A task runs the job itself if that is queued at its place, and otherwise frees its turn.
    ///
    /// # Errors
    ///
    /// If the closure panicked, or a finish inside it failed. The error lists every failure.
    ///
    /// # Panics
    ///
    /// As polling does. Like every wait, it also unwinds at a dead place.
    ///
    /// # Examples
    ///
    /// ```
    /// use async_finish::submit;
    ///
    /// let outer = submit(|| submit(|| 20).wait().unwrap() + 22);
    /// assert_eq!(outer.wait().unwrap(), 42);
    /// ```
    #[track_caller]
    pub fn wait(self) -> Result<R, FinishError> {
        self.assert_not_forked();
        let take = |state: &mut State<R>| state.result.take();
        let Some(task) = self.task else {
            return self.state.with(take).expect(SPENT);
        };
        let result = task.wait(&self.state, |state| !state.has_started, take);
        result.unwrap_or_else(|| Err(task.loss()))
    }

    #[track_caller]
    fn assert_not_forked(&self) {
        assert!(
            self.process.is_current(),
            "this job was submitted before the process forked, and stayed in the parent"
        );
    }
}

const SPENT: &str = "this job has given its result already";

impl<R> Future for Job<R> {
    type Output = Result<R, FinishError>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        self.assert_not_forked();
        let mut waker = Some(context.waker().clone());
        let result = self.state.with(|state| {
            if state.result.is_none() {
                mem::swap(&mut state.waker, &mut waker);
            }
            state.result.take()
        });
        let Some(result) = result else {
            assert!(self.task.is_some(), "{SPENT}");
            return Poll::Pending;
        };
        self.task = None;
        Poll::Ready(result)
    }
}

impl<R> Drop for Job<R> {
    fn drop(&mut self) {
        if !self.process.is_current() {
            // The child has a copy of the state at any moment.
            return mem::forget(Arc::clone(&self.state));
        }
        let (result, _waker) = self.state.with(|state| {
            state.is_detached = true;
            (state.result.take(), state.waker.take())
        });
        discard(result);
    }
}

impl<R> fmt::Debug for Job<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").finish_non_exhaustive()
    }
}

/// A job's task.
fn run<R>(state: &Signal<State<R>>, frame: &Frame, f: impl FnOnce() -> R) {
    state.with(|state| state.has_started = true);
    // Even `try_finish` unwinds if the closure raises the payload of a halt again.
    let result = sync::catch_unwind(AssertUnwindSafe(|| try_finish(|_| f())));
    let mut result = Some(result.unwrap_or_else(|payload| {
        let error = FinishError::new(frame.worker().relay().failures(payload));
        Err(error.unwrap_or_else(|| FinishError::of(Failure::halted(here()))))
    }));
    let mut waker = None;
    state.update(|state| {
        state.result = result.take_if(|_| !state.is_detached);
        waker = state.waker.take();
        true
    });
    discard(result);
    if let Some(waker) = waker {
        waker.wake();
    }
}

/// Drops a result that nobody will see, and prints what has failed.
fn discard<R>(result: Option<Result<R, FinishError>>) {
    match result {
        None => {}
        Some(Ok(value)) => {
            if let Err(payload) = sync::catch_unwind(AssertUnwindSafe(|| drop(value))) {
                unwind::warn(format_args!(
                    "the value of a detached job panicked in `drop`"
                ));
                unwind::void(Failure::panic(Place::new(0), payload).into());
            }
        }
        Some(Err(error)) => {
            unwind::warn(format_args!("a detached job failed: {error}"));
            unwind::void(error.into());
        }
    }
}
