//! Packets of every kind and size.

use std::sync::LazyLock;

use fastrand::Rng;
use finish_protocols::{FinishId, Message};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::error::{Failure, Failures};
use crate::base::place::Place;
use crate::cluster::Body;
use crate::cluster::block::Block;
use crate::cluster::body::Bytes;
use crate::cluster::desk::{Collective, Note};
use crate::cluster::fuzz::pick;
use crate::cluster::traveller::Traveller;
use crate::cluster::wire::bulk::{LARGE, PIECE};
use crate::cluster::wire::{Packet, Ticket};
use crate::places::driver::{Notice, Terms};
use crate::places::transport::{Cargo, Label, Parcel};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Shape {
    /// Like tasks, which are written in brief.
    Tiny,
    /// Any kind, on both sides of a one-byte length.
    Mixed,
    /// About a frame.
    Medium,
    /// With parts that go beside the stream.
    Large,
    /// With a part of several pieces.
    Huge,
    /// The store's word that a record may go, which nobody waits for.
    Free,
}

impl Shape {
    pub(crate) fn sample(self, rng: &mut Rng) -> Packet {
        let (bytes, blocks) = match self {
            Self::Tiny => return task(0, None, body(rng, 8, &[])),
            Self::Free => {
                let (reply, free) = (4_u32, 3_u32);
                return Packet::Letter(forge(&(finish(rng.u64(..)), reply, free)));
            }
            Self::Mixed => (rng.usize(..300), vec![rng.usize(..40); rng.usize(..2)]),
            Self::Medium => (rng.usize(2000..6000), vec![]),
            Self::Large => (
                pick(rng, &[9, LARGE]),
                vec![LARGE + rng.usize(..999), 8, LARGE],
            ),
            Self::Huge => (9, vec![PIECE + pick(rng, &[8, LARGE, PIECE])]),
        };
        let (body, home, number) = (body(rng, bytes, &blocks), Place::new(0), rng.u64(..));
        let ticket = Ticket {
            home,
            number,
            is_future: rng.bool(),
        };
        let failure = || Failure::panic(home, Box::new(number.to_string()));
        let (key, finish) = (forge(&(home, number)), finish(number));
        let kinds = if let Self::Mixed = self { 9 } else { 5 };
        match rng.u8(..kinds) {
            0 | 1 => task(rng.usize(..2), None, body),
            2 => task(0, Some(ticket), body),
            3 => Packet::Answer(ticket, Ok(body)),
            4 => Packet::Note(key, Note::Part(Collective::default(), body)),
            5 => Packet::Note(key, Note::Farewell(Box::new(failure()))),
            6 => Packet::Answer(ticket, Err(Box::new(failure().into()))),
            7 => Packet::Notice(finish, Notice::Cancelled),
            _ => {
                let tally = (
                    [(1_u32, 5_i64), (2, -1)].to_vec(),
                    vec![Failures::from(failure())],
                );
                let report = 1_u32;
                Packet::Letter(forge(&(finish, report, number, Some(tally))))
            }
        }
    }
}

/// The value that is encoded as `fields` are, for a type whose own are private.
pub(crate) fn forge<T: DeserializeOwned>(fields: &impl Serialize) -> T {
    postcard::from_bytes(&postcard::to_stdvec(fields).unwrap()).unwrap()
}

pub(crate) fn task(kind: usize, ticket: Option<Ticket>, body: Body) -> Packet {
    let label = Label {
        depth: 1,
        protocol: None,
        terms: Terms::default(),
    };
    let cargo = Cargo::Packed(Traveller::from_parts(kind, ticket, body));
    Packet::Letter(Message::from_task(finish(7), Parcel { cargo, label }))
}

fn finish(serial: u64) -> FinishId {
    forge(&(serial, 1_u64))
}

fn body(rng: &mut Rng, bytes: usize, blocks: &[usize]) -> Body {
    let bytes = Bytes::from_slice(stretch(rng, bytes));
    let block = |&size: &usize| {
        let width = pick(rng, &[1, 2, 4, 8]);
        Block::from_bytes(width, stretch(rng, size.next_multiple_of(8))).unwrap()
    };
    let blocks = blocks.iter().map(block).collect();
    Body { bytes, blocks }
}

/// Random bytes, at the cost of none. Their period is no divisor of a frame or a piece.
fn stretch(rng: &mut Rng, length: usize) -> &'static [u8] {
    const PERIOD: usize = 65_521;
    static BYTES: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let mut period = vec![0; PERIOD];
        Rng::with_seed(0).fill(&mut period);
        period.repeat(2 * PIECE / PERIOD + 2)
    });
    &BYTES[rng.usize(..PERIOD)..][..length]
}
