//! Holding a task back until its inputs have ended.
//!
//! The last input to end only queues the task, so no call leads from one link of a chain to the
//! next. Nor does a destructor: an input is forgotten when it ends, which is after its own have been.
//!
//! A handle has one owner, so the inputs of a task, with theirs, form a tree that has one waiter at most.

use std::sync::Arc;

use super::TaskHandle;
use super::awaited::Awaited;
use super::promise::Stage;
use crate::api::signal::Signal;
use crate::scheduler::Deferred;

/// The inputs of one task, without their values.
pub(super) struct Inputs(Signal<Tally>);

struct Tally {
    /// Each is `None` once it has ended.
    inputs: Vec<Option<Input>>,
    /// The inputs that have not ended, and one until all are linked.
    missing: usize,
    task: Option<Deferred>,
    /// Set after the task has been queued, and so can be found or lent a permit.
    is_released: bool,
    /// The input whose end the waiter is to hear of.
    watched: usize,
}

struct Input {
    task: Awaited,
    inputs: Option<Arc<Inputs>>,
    has_started: bool,
}

/// An input's way to the task that depends on it.
#[derive(Clone)]
pub(super) struct Link {
    to: Arc<Inputs>,
    index: usize,
}

impl Inputs {
    /// Links the handles' tasks. Their dependant is still to come, through `hold`.
    pub(super) fn link<T>(handles: &mut [TaskHandle<T>]) -> Arc<Self> {
        let input = |handle: &mut TaskHandle<T>| Input {
            task: handle.task,
            inputs: handle.inputs.take(),
            has_started: false,
        };
        let this = Arc::new(Self(Signal::new(Tally {
            inputs: handles.iter_mut().map(input).map(Some).collect(),
            missing: handles.len() + 1,
            task: None,
            is_released: false,
            watched: 0,
        })));
        for (index, handle) in handles.iter().enumerate() {
            let to = Arc::clone(&this);
            let link = Link { to, index };
            let missed = handle.state.with(|state| -> fn(&Link) {
                if !matches!(state.stage, Stage::Done(_)) {
                    state.dependant = Some(link.clone());
                }
                match state.stage {
                    Stage::Queued => |_| (),
                    Stage::Running => Link::start,
                    Stage::Done(_) => Link::end,
                }
            });
            missed(&link);
        }
        this
    }

    /// Has `task` queued when the last input has ended, which may be now.
    pub(super) fn hold(&self, task: Deferred) {
        let due = self.0.with(|tally| {
            tally.task = Some(task);
            tally.count_off()
        });
        self.release(due);
    }

    /// Outside the lock, as a limit asks under its own whether an input has started.
    fn release(&self, due: Option<Deferred>) {
        let Some(task) = due else { return };
        task.queue();
        self.0.update(|tally| {
            tally.is_released = true;
            true
        });
    }

    /// Returns when the task has been queued. Waits for each task of the tree in turn, from the leaves
    /// up, as its own handle would. So none is stranded behind the cap, or the waiter's own permit.
    pub(super) fn wait(self: Arc<Self>) {
        let mut path = vec![Link { to: self, index: 0 }];
        while let Some(link) = path.last_mut() {
            match link.next_input() {
                Some(Input {
                    inputs: Some(to), ..
                }) => path.push(Link { to, index: 0 }),
                Some(Input { task, .. }) => link.wait_for(task),
                None => {
                    link.to.0.wait(|tally| tally.is_released.then_some(()));
                    path.pop();
                }
            }
        }
    }
}

impl Tally {
    /// Returns the task if it is due.
    fn count_off(&mut self) -> Option<Deferred> {
        self.missing -= 1;
        self.task.take_if(|_| self.missing == 0)
    }
}

impl Link {
    pub(super) fn start(&self) {
        self.to.0.with(|tally| {
            if let Some(input) = &mut tally.inputs[self.index] {
                input.has_started = true;
            }
        });
    }

    /// Only the first call counts. An input's task makes one while it still has its address.
    pub(super) fn end(&self) {
        let (mut ended, mut due) = (None, None);
        self.to.0.update(|tally| {
            ended = tally.inputs[self.index].take();
            due = ended.as_ref().and_then(|_| tally.count_off());
            tally.watched == self.index
        });
        self.to.release(due);
    }

    /// Moves on to the first input that has not ended. Its own inputs are given only once.
    fn next_input(&mut self) -> Option<Input> {
        self.to.0.with(|tally| {
            self.index += tally.inputs[self.index..]
                .iter()
                .position(Option::is_some)?;
            tally.watched = self.index;
            let input = tally.inputs[self.index].as_mut()?;
            let inputs = input.inputs.take();
            Some(Input { inputs, ..*input })
        })
    }

    fn wait_for(&self, task: Awaited) {
        let is_queued = |tally: &Tally| {
            let input = tally.inputs[self.index].as_ref();
            input.is_some_and(|input| !input.has_started)
        };
        let has_ended = |tally: &mut Tally| tally.inputs[self.index].is_none().then_some(());
        if task.wait(&self.to.0, is_queued, has_ended).is_none() {
            // It is lost, though it may be running still.
            self.end();
        }
    }
}
