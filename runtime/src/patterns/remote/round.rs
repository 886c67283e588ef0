//! A round: one job at every member, sent down a binomial tree, with its values merged on the way up.
//!
//! Each node opens a finish over its children, so a place has one waiting thread, and talks to at
//! most log n others. Values are merged in the order of their places.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Team, fail, with_settings};
use crate::api::{Guarded, Scope, context, here, pass_up, try_finish};
use crate::base::error::FinishError;
use crate::cluster::desk::{Desk, Key};
use crate::cluster::{
    self, ASYNC_FINISH_TASKS, Body, Encoded, Entry, Fallible, Members, Request, codec,
};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Round {
    pub(super) members: Members,
    pub(super) job: Job,
    /// The kind of task that merges two values. Without one, they are all kept.
    pub(super) combine: Option<usize>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Job {
    /// Runs the round's payload, which is a task of this kind.
    Run {
        kind: usize,
        is_wanted: bool,
        team: Option<Key>,
    },
    /// Gives an object a slot.
    Open(Key),
    /// Takes what an object's value exports.
    Export(Key),
    Free(Key),
}

#[linkme::distributed_slice(ASYNC_FINISH_TASKS)]
static TASKS: &[Entry] = &[Entry::new::<Round>(|| "a round".into(), 0, serve)];

/// Runs the part of a round that has come to this place.
fn serve(body: &mut Body, _: &Scope<'_>, _: Request<'_>) -> Fallible<()> {
    let ((round, part), payload): ((Round, _), _) =
        codec::decode_with(body, |from| Ok((from.take()?, from.take_rest())))?;
    *body = round
        .visit(part, payload)
        .unwrap_or_else(|error| fail(error));
    Ok(())
}

impl Round {
    pub(super) fn new(members: &Members, job: Job) -> Self {
        Self {
            members: members.clone(),
            job,
            combine: None,
        }
    }

    pub(super) fn run(&self, payload: Body) -> Result<Body, FinishError> {
        let (all, first) = (0..self.members.count(), self.members.place(0));
        if first == here() {
            return self.visit(all, payload);
        }
        let task = cluster::given(self.task(all, payload));
        context::with_world(|world| cluster::ask(world, first, task))
    }

    /// The task that runs the round at the members in `part`. No size limit applies to it.
    fn task(&self, part: Range<usize>, payload: Body) -> Encoded {
        let task = with_settings(|settings| settings.registry.number::<Self>()).and_then(|kind| {
            let body = codec::encode((self.clone(), part), usize::MAX)?.chain(payload);
            Ok(Encoded { kind, body })
        });
        task.expect("a round is registered, and is plain data")
    }

    /// Runs the round at the members in `part`, of which this place is the first.
    fn visit(&self, mut part: Range<usize>, payload: Body) -> Result<Body, FinishError> {
        let mut children = Vec::new();
        while part.len() > 1 {
            let middle = part.start + part.len().div_ceil(2);
            let task = self.task(middle..part.end, payload.clone());
            children.push((self.members.place(middle), task));
            part.end = middle;
        }
        let mut own = None;
        // Under a finish of its own, so that a task which cancels that leaves the children be.
        let work = || match try_finish(|s| s.attempt(|| self.work(s, payload))) {
            Ok(value) => own = value,
            Err(error) => pass_up(error),
        };
        let theirs = cluster::ask_all(children, work)?;
        let own = own.expect("what has no value has failed");
        (theirs.into_iter().rev()).try_fold(own, |left, right| self.merge(left, right))
    }

    fn work(&self, scope: &Scope<'_>, payload: Body) -> Fallible<Body> {
        let desk = Desk::of(scope.world(), here());
        match self.job {
            Job::Run {
                kind,
                is_wanted,
                team,
            } => {
                let mut task = Encoded {
                    kind,
                    body: payload,
                };
                let mut run =
                    |team: cluster::Membership<'_>| task.run(scope, Request { is_wanted, team });
                match team {
                    Some(key) => Team::take_part(key, |team| run(Some(team)))?,
                    None => run(None)?,
                }
                return Ok(task.body);
            }
            Job::Open(key) => {
                Guarded::drop_each(
                    desk.open(scope.world(), key, self.members.clone())
                        .into_iter(),
                );
            }
            Job::Export(key) => {
                if let Some(value) = super::owner::slot(key).value.get() {
                    return value.export(scope.settings().max_size);
                }
            }
            Job::Free(key) => drop(desk.remove(key)),
        }
        Ok(Body::default())
    }

    /// An empty body is no value, or one that tells nothing.
    fn merge(&self, left: Body, right: Body) -> Result<Body, FinishError> {
        let combine = self
            .combine
            .filter(|_| !left.is_empty() && !right.is_empty());
        let body = left.chain(right);
        let Some(kind) = combine else { return Ok(body) };
        let mut task = Encoded { kind, body };
        try_finish(|s| _ = s.attempt(|| task.run(s, Request::plain(true))))?;
        Ok(task.body)
    }
}
