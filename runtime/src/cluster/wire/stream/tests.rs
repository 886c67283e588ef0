//! A writer and a reader, with no network between them.

use std::iter;

use finish_protocols::Protocol;

use super::*;
use crate::base::place::Place;
use crate::cluster::wire::packet::Control;
use crate::cluster::wire::sim::SimLink;
use crate::places::driver::Terms;

/// Runs of like tasks, of sizes on both sides of a one-byte length, between other packets.
fn packets() -> impl Iterator<Item = Packet> {
    let mut node = finish_protocols::Node::<(), ()>::new(1);
    let finishes = [(); 2].map(|()| node.open(Protocol::Default, None).finish());
    (0..20_000_usize).map(move |i| {
        let envelope = Envelope {
            finish: finishes[i / 50 % 2],
            kind: i / 70 % 3,
            label: Label {
                depth: 1,
                protocol: None,
                terms: Terms::default(),
            },
        };
        match i % 101 {
            0 => Packet::Control(Control::Dead(Place::new(i))),
            1 => Packet::Letter(envelope.seal(&vec![FULL; 250 + i % 10])),
            _ => Packet::Letter(envelope.seal(&vec![i as u8; i % 7])),
        }
    })
}

#[test]
fn packets_share_frames_and_survive_being_cut() {
    let (mut writer, mut reader) = (Writer::default(), Reader::<SimLink>::default());
    packets().for_each(|packet| _ = writer.write(packet));
    let bytes_of = |packet: Packet| postcard::to_stdvec(&packet).unwrap();
    let (mut frames, mut read) = (0, Vec::new());
    while !writer.is_empty() {
        let frame = writer.take_frame(Vec::new);
        assert!((1..=LARGEST_FRAME).contains(&frame.len()));
        frames += 1;
        reader.add_frame(&frame).unwrap();
        read.extend(iter::from_fn(|| reader.read()).map(|packet| bytes_of(packet.unwrap())));
    }
    assert!(read.into_iter().eq(packets().map(bytes_of)));
    assert!(frames <= 40, "{frames} frames");
}

#[test]
fn frames_are_read_in_order_however_they_come() {
    let (mut writer, mut reader) = (Writer::default(), Reader::<SimLink>::default());
    (writer.number, reader.number) = (u32::MAX - 9, u32::MAX - 9);
    packets().for_each(|packet| _ = writer.write(packet));
    let take = || (!writer.is_empty()).then(|| writer.take_frame(Vec::new));
    let mut frames = Vec::from_iter(iter::from_fn(take));
    frames.chunks_mut(7).for_each(<[_]>::reverse);
    let bytes_of = |packet: Packet| postcard::to_stdvec(&packet).unwrap();
    let mut read = Vec::new();
    for frame in frames {
        reader.add_frame(&frame).unwrap();
        while reader.is_behind() {
            assert!(reader.catch_up());
        }
        read.extend(iter::from_fn(|| reader.read()).map(|packet| bytes_of(packet.unwrap())));
    }
    assert!(read.into_iter().eq(packets().map(bytes_of)));
}
