//! Handing work from one member to another so that, whoever dies, each piece counts once.
//!
//! This serves the load balancer of `async-finish`, and is no part of this crate's API. Its letters may
//! come in any order, and any to or from a dead member may be lost.
//!
//! - A victim keeps a numbered copy of the *loot* that it gives, and a thief notes the numbers that
//!   it takes. That is their *ledger*.
//! - A member sends *backups* of its work and ledger to its *keeper*, which is the next live member.
//! - Loot travels inside the first backup that lacks it, and the keeper passes it on. So no thief has
//!   loot that its victim's latest backup has too.
//! - Once a backup has some loot, the keeper sends the victim a receipt, and the copy goes.
//!
//! Nothing is mended until all is quiet. Then [`recover`] puts each dead member's backup in its
//! place, and any loot that is in a victim's ledger but not in its thief's was lost on the way.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

/// The members, which are numbered from zero, and what may befall them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Ring {
    pub size: usize,
    /// The member that waits for the result. If it dies nobody needs one, and member 0 cannot.
    pub home: usize,
    pub is_resilient: bool,
}

impl Ring {
    fn needs_backups(self, member: usize) -> bool {
        self.is_resilient && member != 0 && member != self.home
    }

    /// Member 0 has the protocols' store to serve, so it is the last resort.
    fn keeper(self, member: usize, is_dead: impl Fn(usize) -> bool) -> usize {
        let mut others = (member + 1..self.size).chain(1..member);
        others.find(|&other| !is_dead(other)).unwrap_or(0)
    }
}

/// `W` is all of a member's work, done and to do. `L` is loot.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Letter<W, L> {
    Loot {
        victim: usize,
        number: u64,
        loot: L,
    },
    Backup {
        owner: usize,
        backup: Backup<W, L>,
        /// The thief and the number of the loot that is to be passed on.
        gifts: Vec<(usize, u64)>,
    },
    Receipt {
        thief: usize,
        taken: Taken,
    },
}

/// Letters to be sent, each with its member.
pub type Post<W, L> = Vec<(usize, Letter<W, L>)>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Backup<W, L> {
    version: u64,
    work: W,
    ledger: Ledger<L>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Ledger<L> {
    /// By thief and number.
    given: BTreeMap<(usize, u64), L>,
    /// By victim.
    taken: BTreeMap<usize, Taken>,
}

/// The numbers that a thief has taken from one victim: all below `next` but the `gaps`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Taken {
    next: u64,
    gaps: BTreeSet<u64>,
}

impl Taken {
    fn add(&mut self, number: u64) {
        self.gaps.extend(self.next..number);
        self.gaps.remove(&number);
        self.next = self.next.max(number + 1);
    }

    fn has(&self, number: u64) -> bool {
        number < self.next && !self.gaps.contains(&number)
    }
}

/// One member's part.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Account<W, L> {
    ring: Ring,
    member: usize,
    ledger: Ledger<L>,
    /// By thief, the number of its next loot.
    numbers: BTreeMap<usize, u64>,
    /// That of this member's latest backup.
    version: u64,
    /// The latest that have come of other members' backups.
    kept: BTreeMap<usize, Backup<W, L>>,
}

impl<W, L: Clone> Account<W, L> {
    pub fn new(ring: Ring, member: usize) -> Self {
        Self {
            ring,
            member,
            ledger: Ledger {
                given: BTreeMap::new(),
                taken: BTreeMap::new(),
            },
            numbers: BTreeMap::new(),
            version: 0,
            kept: BTreeMap::new(),
        }
    }

    pub fn needs_backups(&self) -> bool {
        self.ring.needs_backups(self.member)
    }

    /// Gives thieves their loot, if there is any, and makes a backup if this member needs them. `work`
    /// gives all that it has apart from the loot.
    pub fn hand_over(
        &mut self,
        gifts: Vec<(usize, L)>,
        work: impl FnOnce() -> W,
        is_dead: impl Fn(usize) -> bool,
    ) -> Post<W, L> {
        let (victim, mut post, mut enclosed) = (self.member, Post::new(), Vec::new());
        for (thief, loot) in gifts {
            let next = self.numbers.entry(thief).or_default();
            let number = mem::replace(next, *next + 1);
            if self.needs_backups() {
                self.ledger.given.insert((thief, number), loot);
                enclosed.push((thief, number));
                continue;
            }
            if self.ring.is_resilient {
                self.ledger.given.insert((thief, number), loot.clone());
            }
            post.push((
                thief,
                Letter::Loot {
                    victim,
                    number,
                    loot,
                },
            ));
        }
        if self.needs_backups() {
            self.version += 1;
            let backup = Backup {
                version: self.version,
                work: work(),
                ledger: self.ledger.clone(),
            };
            let (owner, gifts) = (self.member, enclosed);
            post.push((
                self.ring.keeper(owner, is_dead),
                Letter::Backup {
                    owner,
                    backup,
                    gifts,
                },
            ));
        }
        post
    }

    /// Acts on a letter. Any loot that it returns must be in the work of every later backup.
    pub fn receive(&mut self, letter: Letter<W, L>) -> (Option<L>, Post<W, L>) {
        match letter {
            Letter::Loot {
                victim,
                number,
                loot,
            } => (Some(loot), self.take(victim, number)),
            Letter::Backup {
                owner,
                backup,
                gifts,
            } => (None, self.keep(owner, backup, &gifts)),
            Letter::Receipt { thief, taken } => {
                let is_open = |&(to, number): &(usize, u64)| to != thief || !taken.has(number);
                self.ledger.given.retain(|gift, _| is_open(gift));
                (None, Post::new())
            }
        }
    }

    fn take(&mut self, victim: usize, number: u64) -> Post<W, L> {
        if !self.ring.is_resilient {
            return Post::new();
        }
        let (thief, is_safe) = (self.member, !self.needs_backups());
        let taken = self.ledger.taken.entry(victim).or_default();
        taken.add(number);
        let receipt = || {
            (
                victim,
                Letter::Receipt {
                    thief,
                    taken: taken.clone(),
                },
            )
        };
        Post::from_iter(is_safe.then(receipt))
    }

    fn keep(&mut self, owner: usize, backup: Backup<W, L>, gifts: &[(usize, u64)]) -> Post<W, L> {
        let mut post = Post::from_iter(gifts.iter().map(|&(thief, number)| {
            let (victim, loot) = (owner, backup.ledger.given[&(thief, number)].clone());
            (
                thief,
                Letter::Loot {
                    victim,
                    number,
                    loot,
                },
            )
        }));
        let older = self.kept.get(&owner);
        if older.is_none_or(|older| older.version < backup.version) {
            for (&victim, taken) in &backup.ledger.taken {
                if older.and_then(|older| older.ledger.taken.get(&victim)) != Some(taken) {
                    let (thief, taken) = (owner, taken.clone());
                    post.push((victim, Letter::Receipt { thief, taken }));
                }
            }
            self.kept.insert(owner, backup);
        }
        post
    }

    /// As much of this account as [`recover`] needs.
    pub fn statement(&self, is_dead: impl Fn(usize) -> bool) -> Self
    where
        W: Clone,
    {
        let kept = self.kept.iter().filter(|&(&owner, _)| is_dead(owner));
        Self {
            ledger: self.ledger.clone(),
            kept: kept
                .map(|(&owner, backup)| (owner, backup.clone()))
                .collect(),
            ..Self::new(self.ring, self.member)
        }
    }
}

/// Given the statements of all the survivors when no letter is on its way, returns what makes their
/// own work whole: that of the dead members, and the loot that was lost.
///
/// Returns `None` if the latest backup of a dead member may have died too.
pub fn recover<W, L>(ring: Ring, survivors: Vec<Account<W, L>>) -> Option<(Vec<W>, Vec<L>)> {
    let (mut ledgers, mut backups) = (BTreeMap::new(), Vec::new());
    for account in survivors {
        ledgers.insert(account.member, account.ledger);
        backups.extend(account.kept);
    }
    // A member only leaves a keeper that it takes for dead. Should that one live, the later backup counts.
    backups.sort_by_key(|(_, backup)| backup.version);
    let mut latest = BTreeMap::new();
    backups
        .into_iter()
        .for_each(|(owner, backup)| _ = latest.insert(owner, backup));
    let dead = Vec::from_iter((0..ring.size).filter(|member| !ledgers.contains_key(member)));
    let mut works = Vec::new();
    for &member in &dead {
        match latest.remove(&member) {
            Some(backup) => {
                ledgers.insert(member, backup.ledger);
                works.push(backup.work);
            }
            None if dead.contains(&ring.keeper(member, |_| false)) => return None,
            // No backup has come, so it has given nothing, and its victims have all that it took.
            None => {}
        }
    }
    let (mut given, mut taken) = (Vec::new(), BTreeMap::new());
    for (member, ledger) in ledgers {
        given.extend(
            ledger
                .given
                .into_iter()
                .map(|(gift, loot)| (member, gift, loot)),
        );
        taken.insert(member, ledger.taken);
    }
    let lost = given
        .into_iter()
        .filter_map(|(victim, (thief, number), loot)| {
            let taken = taken.get(&thief).and_then(|from| from.get(&victim));
            taken.is_none_or(|taken| !taken.has(number)).then_some(loot)
        });
    Some((works, lost.collect()))
}
