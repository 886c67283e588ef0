//! A reader, fed with random and damaged frames.
//!
//! Frames have no checksum, so damage may just make other packets. What is checked is that the reader
//! always comes to a verdict, which is an error for all that breaks the stream's form, and that its
//! memory follows the bytes that it is given, whatever those claim.

use std::iter;

use fastrand::Rng;

use crate::cluster::fuzz::{Sights, damage, for_seeds, noise, pick, with_peak};
use crate::cluster::wire::fault::Fault;
use crate::cluster::wire::sim::{Shape, SimLink};
use crate::cluster::wire::stream::{LARGEST_FRAME, Reader, Writer};
use crate::cluster::wire::{Control, Packet};

/// A failure takes three bytes on the wire, and this many times that in a vector that has just grown.
const SWELLING: usize = 128;

/// The frames of some packets, then those of a heartbeat, and the number of all the packets.
fn stream(rng: &mut Rng, shapes: &[Shape]) -> (Vec<Vec<u8>>, usize) {
    let (mut writer, mut frames, count) = (Writer::default(), Vec::new(), rng.usize(1..8));
    let mut flush = |writer: &mut Writer| {
        while !writer.is_empty() {
            frames.push(writer.take_frame(Vec::new));
        }
    };
    for _ in 0..count {
        writer.write(pick(rng, shapes).sample(rng));
        if rng.u8(..4) == 0 {
            flush(&mut writer);
        }
    }
    flush(&mut writer);
    writer.write(Packet::Control(Control::Heartbeat));
    flush(&mut writer);
    (frames, count + 1)
}

/// Counts the packets, up to the first that waits for large parts.
fn read(frames: &[Vec<u8>]) -> Result<usize, Fault> {
    let (verdict, peak) = with_peak(|| {
        let (mut reader, mut count) = (Reader::<SimLink>::default(), 0);
        for frame in frames {
            reader.add_frame(frame)?;
            loop {
                for packet in iter::from_fn(|| reader.read()) {
                    count += packet.map(|_| 1)?;
                }
                if !reader.catch_up() {
                    break;
                }
            }
        }
        Ok(count)
    });
    let size: usize = frames.iter().map(Vec::len).sum();
    assert!(peak <= 1024 + SWELLING * size, "{size} bytes took {peak}");
    verdict
}

fn name(verdict: Result<usize, Fault>) -> &'static str {
    match verdict {
        Ok(_) => "other packets",
        Err(Fault::ShortFrame) => "short frame",
        Err(Fault::OutOfSequence) => "out of sequence",
        Err(Fault::Overlong) => "overlong",
        Err(Fault::NoEnvelope) => "no envelope",
        Err(Fault::Undecodable(_)) => "undecodable",
        Err(Fault::BadParts) => "bad parts",
        Err(other) => panic!("a reader has no such fault: {other}"),
    }
}

#[test]
fn random_frames_are_refused() {
    for_seeds(1000, &["short frame", "out of sequence"], |rng| {
        let frame = |_| {
            let most = pick(rng, &[8, 100, LARGEST_FRAME]);
            let mut frame = vec![0; rng.usize(..=most)];
            rng.fill(&mut frame);
            frame
        };
        let verdict = read(&Vec::from_iter((0..3).map(frame)));
        assert!(verdict.is_err());
        Sights::from([name(verdict)])
    });
}

#[test]
fn random_packets_in_good_frames_take_little_memory() {
    for_seeds(5000, &["undecodable", "bad parts"], |rng| {
        let packet = noise(rng, 60);
        let frame = [&[u8::MAX, packet.len() as u8], &packet[..], &[0; 4]].concat();
        let verdict = read(&[frame]);
        assert!(
            matches!(
                verdict,
                Ok(..=1) | Err(Fault::Undecodable(_) | Fault::BadParts)
            ),
            "{verdict:?}"
        );
        Sights::from([name(verdict)])
    });
}

#[test]
fn damaged_frames_take_little_memory() {
    let wanted = [
        "short frame",
        "out of sequence",
        "overlong",
        "no envelope",
        "undecodable",
        "bad parts",
    ];
    for_seeds(4000, &wanted, |rng| {
        let shapes = [
            Shape::Tiny,
            Shape::Mixed,
            Shape::Mixed,
            Shape::Medium,
            Shape::Large,
        ];
        let kinds = rng.usize(1..=shapes.len());
        let (mut frames, _) = stream(rng, &shapes[..kinds]);
        for _ in 0..rng.usize(1..4) {
            let index = rng.usize(..frames.len());
            let frame = &mut frames[index];
            // Mostly the number is kept, or little else would be reached.
            let kept = pick(rng, &[0, 4, 4, 4]);
            let number = frame.split_off(frame.len().saturating_sub(kept));
            damage(rng, frame);
            frame.extend(number);
        }
        Sights::from([name(read(&frames))])
    });
}

#[test]
fn a_frame_that_is_repeated_or_cut_inside_a_packet_is_refused() {
    for_seeds(1000, &["overlong", "other packets"], |rng| {
        let (frames, count) = stream(rng, &[Shape::Tiny, Shape::Mixed, Shape::Medium]);
        assert_eq!(read(&frames).unwrap(), count);

        let (mut repeated, index) = (frames.clone(), rng.usize(..frames.len()));
        repeated.insert(rng.usize(..=frames.len()), frames[index].clone());
        assert!(matches!(read(&repeated), Err(Fault::OutOfSequence)));

        let (mut cut, end) = (frames.clone(), frames[index].len() - 4);
        cut[index].drain(rng.usize(..end)..end);
        cut.truncate(index + 1);
        let verdict = read(&cut);
        match &verdict {
            // The cut fell between two packets.
            Ok(fewer) => assert!(*fewer < count),
            Err(fault) => assert!(matches!(fault, Fault::Overlong), "{fault}"),
        }
        Sights::from([name(verdict)])
    });
}
