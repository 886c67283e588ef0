//! What one place has of a balanced job, and what it does with each event. Nothing here waits or sends.
//!
//! A worker takes a bag out for one *slice* of time, and then puts it back. A backup must have all
//! the bags, so when one is due the workers stop as they come back, and the last makes it.

use std::mem;
use std::time::{Duration, Instant};

use crate::base::sync;

use serde::{Deserialize, Serialize};

use super::Bag;
use super::lifelines::{Lifelines, RANDOM_TRIES};
use finish_protocols::handover::{Account, Letter, Post, Ring};

/// The least time between two backups that no theft asks for. It is about the work that a death costs.
const BACKUP_PERIOD: Duration = Duration::from_millis(20);
/// And they take at most one part in so many of a place's time.
const BACKUP_SHARE: u32 = 100;

/// Bags that are still to be processed, and what has come of others.
#[derive(Clone, Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) struct Work<B: Bag> {
    pub(super) bags: Vec<B>,
    pub(super) outputs: Vec<B::Output>,
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(super) enum Message<B: Bag> {
    /// From a thief that will make `tries` more at random if this fails.
    Steal {
        thief: usize,
        tries: u8,
    },
    Refusal {
        tries: u8,
    },
    Lifeline {
        thief: usize,
    },
    Letter(Letter<Work<B>, B>),
}

/// What is left to do once the depot's lock is gone.
pub(super) struct Errands<B: Bag> {
    pub(super) messages: Vec<(usize, Message<B>)>,
    /// How many workers to start. They are counted already.
    pub(super) workers: usize,
}

/// Tells whether a member is dead.
pub(super) type IsDead<'a> = &'a dyn Fn(usize) -> bool;

pub(super) struct Depot<B: Bag> {
    member: usize,
    /// All but what the workers have out.
    pub(super) work: Work<B>,
    /// How many workers have a bag out.
    busy: usize,
    /// How many there are, with those that are queued, and how many there may be.
    pub(super) workers: usize,
    most_workers: usize,
    /// The thieves that came at random, with their tries, which the next worker to come back answers.
    askers: Vec<(usize, u8)>,
    lifelines: Lifelines,
    /// Loot that is split off and waits for a backup, with its thief.
    gifts: Vec<(usize, B)>,
    pub(super) account: Account<Work<B>, B>,
    next_backup: Instant,
    is_backup_due: bool,
    /// How many deaths have been acted on.
    deaths: usize,
    /// Whether the user's code has unwound here, and taken work with it.
    pub(super) is_spoiled: bool,
    errands: Errands<B>,
}

impl<B: Bag> Depot<B> {
    pub(super) fn new(ring: Ring, member: usize, most_workers: usize, deaths: usize) -> Self {
        Self {
            member,
            work: Work {
                bags: Vec::new(),
                outputs: Vec::new(),
            },
            busy: 0,
            workers: 0,
            most_workers,
            askers: Vec::new(),
            lifelines: Lifelines::new(member, ring.home, ring.size),
            gifts: Vec::new(),
            account: Account::new(ring, member),
            next_backup: sync::now() + BACKUP_PERIOD,
            is_backup_due: false,
            deaths,
            is_spoiled: false,
            errands: Errands {
                messages: Vec::new(),
                workers: 0,
            },
        }
    }

    pub(super) fn take_errands(&mut self) -> Errands<B> {
        Errands {
            messages: mem::take(&mut self.errands.messages),
            workers: mem::take(&mut self.errands.workers),
        }
    }

    pub(super) fn receive(&mut self, message: Message<B>, is_dead: IsDead<'_>) {
        match message {
            Message::Steal { thief, tries } if self.workers > 0 => self.askers.push((thief, tries)),
            Message::Steal { thief, tries } => self.send(thief, Message::Refusal { tries }),
            Message::Refusal { .. } if self.workers > 0 => {}
            Message::Refusal { tries } => self.steal(tries, is_dead),
            Message::Lifeline { thief } => self.lifelines.add_waiter(thief),
            Message::Letter(letter) => {
                let (loot, post) = self.account.receive(letter);
                loot.into_iter().for_each(|loot| self.add(loot));
                self.post(post);
            }
        }
    }

    /// Takes in a bag, and sees to it that a worker will come for it.
    pub(super) fn add(&mut self, bag: B) {
        let is_full = self.work.bags.len() + self.busy >= self.most_workers;
        match self.work.bags.last_mut() {
            Some(last) if is_full => last.merge(bag),
            _ => self.work.bags.push(bag),
        }
        self.hire();
    }

    /// Starts a worker for each bag that has none, as far as the place has workers.
    fn hire(&mut self) {
        let wanted = (self.work.bags.len() + self.busy).min(self.most_workers);
        self.errands.workers += wanted.saturating_sub(self.workers);
        self.workers = self.workers.max(wanted);
    }

    /// Gives a worker a bag for one slice, and an output to add to. With `None`, the worker ends.
    pub(super) fn take_out(&mut self, is_dead: IsDead<'_>) -> Option<(B, B::Output)> {
        if !self.is_backup_due
            && let Some(bag) = self.work.bags.pop()
        {
            self.busy += 1;
            return Some((bag, self.work.outputs.pop().unwrap_or_default()));
        }
        self.workers -= 1;
        if self.workers == 0 {
            self.answer_thieves();
            self.steal(RANDOM_TRIES, is_dead);
        }
        None
    }

    /// Takes back what is left of a bag, and shares the place's work out.
    pub(super) fn put_back(
        &mut self,
        (rest, output): (Option<B>, B::Output),
        (now, deaths): (Instant, usize),
        is_dead: IsDead<'_>,
    ) {
        self.busy -= 1;
        self.work.bags.extend(rest);
        self.work.outputs.push(output);

        let has_lost = mem::replace(&mut self.deaths, deaths) != deaths;
        if has_lost {
            self.lifelines.reseed(is_dead);
        }
        while self.work.bags.len() + self.busy < self.most_workers
            && let Some(part) = self.split()
        {
            self.work.bags.push(part);
        }
        self.answer_thieves();

        // The keeper may be the one that has died.
        let has_reason = !self.gifts.is_empty() || has_lost || now >= self.next_backup;
        self.is_backup_due |= has_reason && self.account.needs_backups();
        if self.is_backup_due && self.busy > 0 {
            return;
        }
        if mem::take(&mut self.is_backup_due) || !self.gifts.is_empty() {
            let (gifts, work) = (mem::take(&mut self.gifts), || self.work.clone());
            let post = self.account.hand_over(gifts, work, is_dead);
            self.post(post);
        }
        self.hire();
    }

    /// Follows the sending of a backup that was begun at `start`.
    pub(super) fn schedule_backup(&mut self, start: Instant) {
        self.next_backup = start + BACKUP_PERIOD.max((sync::now() - start) * BACKUP_SHARE);
    }

    fn split(&mut self) -> Option<B> {
        self.work.bags.iter_mut().rev().find_map(B::split)
    }

    fn answer_thieves(&mut self) {
        for (thief, tries) in mem::take(&mut self.askers) {
            match self.split() {
                Some(loot) => self.gifts.push((thief, loot)),
                None => self.send(thief, Message::Refusal { tries }),
            }
        }
        while let Some(&thief) = self.lifelines.waiting.front()
            && let Some(loot) = self.split()
        {
            self.lifelines.waiting.pop_front();
            self.gifts.push((thief, loot));
        }
    }

    fn steal(&mut self, tries: u8, is_dead: IsDead<'_>) {
        let thief = self.member;
        if let Some(tries) = tries.checked_sub(1)
            && let Some(victim) = self.lifelines.draw(is_dead)
        {
            return self.send(victim, Message::Steal { thief, tries });
        }
        for lifeline in self.lifelines.own(is_dead) {
            self.send(lifeline, Message::Lifeline { thief });
        }
    }

    fn send(&mut self, to: usize, message: Message<B>) {
        self.errands.messages.push((to, message));
    }

    fn post(&mut self, post: Post<Work<B>, B>) {
        (post.into_iter()).for_each(|(to, letter)| self.send(to, Message::Letter(letter)));
    }
}
