//! Collecting every rank's counters at rank 0, for `Runtime::stats`.

use std::sync::mpsc::{self, Sender};

use super::Cluster;
use crate::api::blocking;
use crate::base::place::Place;
use crate::base::sync::Mutex;
use crate::cluster::wire::{Control, Counters};
use crate::places::{Stats, World};

impl Counters {
    pub(super) fn here(world: &World) -> Self {
        let stats = Stats::of_process(world);
        Self {
            messages: stats.messages,
            threads: stats.threads,
            finish_records: stats.finish_records,
        }
    }
}

pub(super) struct Census(Mutex<Vec<Entry>>);

#[derive(Clone, Default)]
struct Entry {
    latest: Counters,
    /// One for each question that the rank has yet to answer, oldest first. A caller waits until
    /// all the senders of its channel are gone.
    questions: Vec<Sender<()>>,
}

impl Census {
    pub(super) fn new(ranks: usize) -> Self {
        Self(Mutex::new(vec![Entry::default(); ranks]))
    }

    pub(super) fn enter(&self, rank: Place, counters: Counters) {
        let entry = &mut self.0.lock()[rank.index()];
        entry.latest = counters;
        if !entry.questions.is_empty() {
            entry.questions.remove(0);
        }
    }

    /// Stops waiting for a dead rank. Its threads and records are gone.
    pub(super) fn strike(&self, rank: Place) {
        let entry = &mut self.0.lock()[rank.index()];
        (entry.latest.threads, entry.latest.finish_records) = (0, 0);
        entry.questions.clear();
    }
}

impl Cluster {
    /// Adds up the counters of all ranks. Only rank 0 has a `Runtime` to ask.
    pub(crate) fn census(&self, world: &World) -> Stats {
        let (question, answered) = mpsc::channel();
        self.session(world, move |session| {
            for rank in session.partners() {
                let questions = &mut self.census.0.lock()[rank.index()].questions;
                questions.push(question.clone());
            }
            session.tell_partners(Control::Census);
            session.flush()
        });
        self.hand_over();
        let _ = blocking(|| answered.recv());

        let mut stats = Stats::of_process(world);
        for Entry { latest, .. } in self.census.0.lock().iter() {
            stats.messages += latest.messages;
            stats.threads += latest.threads;
            stats.finish_records += latest.finish_records;
        }
        stats
    }
}
