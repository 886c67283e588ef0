//! The collective in which neighbours trade the edges of their blocks.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Team;
use crate::base::error::{Failure, FinishError};
use crate::cluster::{Members, codec};

impl Team {
    /// The up to `width` items on each side of this member's `block`, of an array that `holders` have.
    /// `shortest` is the least length of a block.
    pub(in crate::patterns::remote) fn halos<T: Clone + Serialize + DeserializeOwned + 'static>(
        &mut self,
        holders: &Members,
        (block, shortest): (&[T], usize),
        width: usize,
    ) -> Result<(Vec<T>, Vec<T>), FinishError> {
        self.collective::<T, _>("exchange_halos", width, |team| {
            if let Some(dead) = holders.difference(&team.slot.members) {
                return Err(Box::new(Failure::dead_place(dead)));
            }
            let [left, right] = team.neighbours();
            let (mut before, mut after): (Vec<T>, Vec<T>) = (Vec::new(), Vec::new());
            // A halo that is wider than a block takes several hops.
            let hops = match shortest {
                0 => team.size(),
                _ => width.div_ceil(shortest).min(team.size()),
            };
            for _ in 0..hops {
                if let Some(left) = left {
                    let edge = block.iter().chain(&after).take(width).cloned();
                    team.send(left, team.encode(Vec::from_iter(edge))?);
                }
                if let Some(right) = right {
                    let excess = (before.len() + block.len()).saturating_sub(width);
                    let edge = before.iter().chain(block).skip(excess).cloned();
                    team.send(right, team.encode(Vec::from_iter(edge))?);
                }
                for (halo, neighbour) in [(&mut before, left), (&mut after, right)] {
                    if let Some(neighbour) = neighbour {
                        *halo = codec::decode(team.receive(neighbour)?)?;
                    }
                }
            }
            Ok((before, after))
        })
    }
}
