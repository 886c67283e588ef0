//! What the survivors have when a round is over. Asking changes nothing, so a death can have it asked again.

use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use super::Bag;
use super::depot::Work;
use super::tasks::Station;
use crate::api::Scope;
use crate::cluster::desk::Key;
use crate::cluster::{Members, RemoteTask};
use finish_protocols::handover::Account;

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Report<B: Bag> {
    pub(super) output: B::Output,
    /// Only after a death.
    pub(super) accounts: Vec<Account<Work<B>, B>>,
    pub(super) is_spoiled: bool,
    /// Whether a worker was stopped before its place had run out of work.
    pub(super) is_cut_short: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Inquiry<B> {
    pub(super) key: Key,
    pub(super) survivors: Members,
    pub(super) bag: PhantomData<B>,
}

impl<B: Bag> RemoteTask for Inquiry<B> {
    type Output = Report<B>;

    fn run(self, scope: &Scope<'_>) -> Report<B> {
        let station = Station::of(self.key);
        let (members, depot) = (station.members(), station.depot::<B>(scope.world()).lock());
        let is_dead = |member| self.survivors.index_of(members.place(member)).is_none();
        let statement = (self.survivors != *members).then(|| depot.account.statement(is_dead));
        Report {
            output: (depot.work.outputs.iter().cloned().reduce(B::combine)).unwrap_or_default(),
            accounts: Vec::from_iter(statement),
            is_spoiled: depot.is_spoiled,
            is_cut_short: depot.workers > 0,
        }
    }
}

/// Two reports on their way to becoming one.
#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Merge<B: Bag>(Report<B>, Report<B>);

impl<B: Bag> RemoteTask for Merge<B> {
    type Output = Report<B>;

    fn run(self, _: &Scope<'_>) -> Report<B> {
        let Self(mut left, right) = self;
        left.accounts.extend(right.accounts);
        Report {
            output: B::combine(left.output, right.output),
            accounts: left.accounts,
            is_spoiled: left.is_spoiled || right.is_spoiled,
            is_cut_short: left.is_cut_short || right.is_cut_short,
        }
    }
}
