//! Futures that start when others have ended.

use std::mem;

use super::TaskHandle;
use super::awaited::Awaited;
use super::inputs::Inputs;
use super::promise::{Promise, State};
use crate::api::{Guarded, Scope};
use crate::base::error::{Failures, FinishError};

impl<'s> Scope<'s> {
    /// Like [`future`](Self::future), for a task that starts when those of `handles` have ended, and
    /// is given their values in that order.
    ///
    /// The finish waits for the task from now on, but no thread does. It is queued at this place when
    /// the last input has ended. Inputs may have ended already, and be of any place or finish.
    ///
    /// If any input panics, is lost or is cancelled, `task` is dropped unrun once all have ended, and
    /// its handle gives their failures. That adds no failure to the finish.
    ///
    /// Unlike [`TaskHandle::wait`], a finish doesn't run the tasks of a finish around it. So an input
    /// from there needs a thread within the cap, and a permit if it is under a
    /// [limit](crate::Finish::limit), unless the returned handle is waited on.
    ///
    /// # Examples
    ///
    /// ```
    /// async_finish::finish(|s| {
    ///     let squares = (1..=3).map(|n| s.future(move |_| n * n));
    ///     let sum = s.future_after(squares, |_, squares| squares.iter().sum::<u32>());
    ///     assert_eq!(sum.wait().unwrap(), 14);
    /// });
    /// ```
    pub fn future_after<T: Send + 's, U: Send + 's>(
        &self,
        handles: impl IntoIterator<Item = TaskHandle<T>>,
        task: impl FnOnce(&Scope<'s>, Vec<T>) -> U + Send + 's,
    ) -> TaskHandle<U> {
        let mut handles = Vec::from_iter(handles);
        let inputs = Inputs::link(&mut handles);
        let here = self.frame().worker().place();
        let (promise, state) = Promise::new([here, here]);
        let dependant = Dependant {
            handles,
            rest: Some((Guarded::new(task), promise)),
        };
        let (deferred, receipt) = self.defer(move |s| dependant.run(s));
        inputs.hold(deferred);
        TaskHandle {
            state,
            task: Awaited::new(self.world(), receipt),
            inputs: Some(inputs),
        }
    }
}

/// What the task captures. It passes its inputs' failures on even if it is only dropped, as it is
/// when one of them has cancelled the finish.
struct Dependant<T, U, F> {
    handles: Vec<TaskHandle<T>>,
    rest: Option<(Guarded<F>, Promise<U>)>,
}

/// A task, its values and its promise.
type Ready<T, U, F> = (Guarded<F>, Vec<Guarded<T>>, Promise<U>);

impl<T, U, F> Dependant<T, U, F> {
    fn run<'s>(mut self, scope: &Scope<'s>)
    where
        F: FnOnce(&Scope<'s>, Vec<T>) -> U,
    {
        if let Some((task, values, promise)) = self.unpack() {
            let values = values.into_iter().map(Guarded::into_inner).collect();
            promise.keep(scope, |s| task.into_inner()(s, values));
        }
    }

    /// Takes all that the task needs. If an input has failed, drops that and fails the handle instead.
    fn unpack(&mut self) -> Option<Ready<T, U, F>> {
        let (task, promise) = self.rest.take()?;
        let mut values = Vec::with_capacity(self.handles.len());
        let mut failures = Failures::default();
        for handle in mem::take(&mut self.handles) {
            // Only a lost input counts as ended before it has an outcome.
            let outcome = handle.state.with(State::take);
            match outcome.unwrap_or_else(|| Err(handle.task.loss())) {
                Ok(value) => values.push(Guarded::new(value)),
                Err(error) => failures.merge(error.into()),
            }
        }
        let Some(error) = FinishError::new(failures) else {
            return Some((task, values, promise));
        };
        drop((task, values));
        promise.refuse(error);
        None
    }
}

impl<T, U, F> Drop for Dependant<T, U, F> {
    fn drop(&mut self) {
        self.unpack();
    }
}
