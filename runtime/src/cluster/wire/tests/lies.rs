//! Frames that are wrong in one chosen way, in a running job. Unless rank 0 sends one, it costs only
//! its sender.

use std::time::Duration;

use fastrand::Rng;
use serde::Serialize;

use super::jobs::assert_only_the_doomed_die;
use crate::base::place::Place;
use crate::cluster::Body;
use crate::cluster::block::Block;
use crate::cluster::fuzz::with_peak;
use crate::cluster::wire::bulk::{LARGE, PIECE};
use crate::cluster::wire::sim::{Act, Fate, Plan, run, task};
use crate::cluster::wire::{Control, Packet};

const LIAR: usize = 1;

fn frame(number: u32, bytes: &[u8]) -> Act {
    Act::Inject(2, [bytes, &number.to_le_bytes()].concat())
}

/// A short packet, as the stream has it in full.
fn in_full(packet: &impl Serialize) -> Vec<u8> {
    let bytes = postcard::to_stdvec(packet).unwrap();
    [&[u8::MAX, bytes.len() as u8], &bytes[..]].concat()
}

/// A frame with a task of one empty block, and this list of slots, widths and sizes.
fn with_parts(parts: &[(Option<usize>, u8, usize)]) -> Act {
    let mut body = Body::default();
    body.blocks.push(Block::default());
    frame(0, &in_full(&(task(0, None, body), parts)))
}

#[track_caller]
fn assert_refused(lies: impl IntoIterator<Item = Act>, cause: &str) {
    let mut plan = Plan::plain(4);
    (lies.into_iter()).for_each(|lie| plan.add(Duration::ZERO, LIAR, lie));
    plan.add(Duration::from_secs(1), 0, Act::End);
    let (report, peak) = with_peak(|| run(&plan, &mut Rng::with_seed(0)));
    assert_only_the_doomed_die(&plan, &report);
    let [warning] = &report.books.warnings[..] else {
        panic!("{cause}: {:?}", report.books.warnings);
    };
    assert!(
        warning.starts_with("rank 1 sent") && warning.contains(cause),
        "{warning}"
    );
    assert!(
        [0, 2, 3]
            .iter()
            .all(|&rank| report.books.marks.contains_key(&[LIAR, rank]))
    );
    assert!(peak < 6 * PIECE, "{cause}: {peak} bytes");
}

#[test]
fn a_frame_with_no_number_is_no_notice_of_death() {
    for length in 0..4 {
        assert_refused([Act::Inject(2, vec![0; length])], "too short");
    }
}

#[test]
fn a_frame_that_is_repeated_or_far_ahead_is_refused() {
    let task = in_full(&task(0, None, Body::default()));
    assert_refused([frame(5, &task), frame(5, &task)], "out of sequence");
    assert_refused([frame(u32::MAX, &task)], "out of sequence");
    assert_refused([frame(1 << 20, &task)], "out of sequence");
}

#[test]
fn a_length_that_lies_is_not_waited_for() {
    assert_refused([frame(0, &[255, 200, 0])], "longer than");
    for length in [1 << 20, 1 << 40, u64::MAX] {
        let bytes = [&[255, 255], &length.to_le_bytes()[..], &[0; 9]].concat();
        assert_refused([frame(0, &bytes)], "longer than");
    }
}

#[test]
fn what_is_no_packet_is_refused() {
    assert_refused([frame(0, &[1, 7])], "in brief");
    assert_refused([frame(0, &in_full(&99_u8))], "will not decode");
}

#[test]
fn counts_that_would_overflow_are_refused() {
    let (letter, finish, report, ended) = (0_u32, (7_u64, 1_u64), 1_u32, 1_u64);
    let tally = (vec![(3_u32, i64::MAX); 2], Vec::<u8>::new());
    let packet = (letter, finish, report, ended, Some(tally));
    assert_refused([frame(0, &in_full(&packet))], "will not decode");
}

#[test]
fn parts_that_no_body_has_are_refused() {
    let (bytes, block) = ((None, 1, LARGE), (Some(0), 8, LARGE));
    let lists: [&[_]; 8] = [
        &[],
        &[(Some(1), 8, LARGE)],
        &[(Some(0), 3, 3 * LARGE)],
        &[(None, 2, LARGE)],
        &[(Some(0), 8, LARGE + 1)],
        &[(None, 1, 0)],
        &[block, block],
        &[block, bytes],
    ];
    for list in lists {
        assert_refused([with_parts(list)], "large parts");
    }
}

#[test]
fn a_part_whose_size_lies_takes_no_more_memory_than_its_pieces() {
    for size in [LARGE + 8, 1 << 32, 1 << 60, usize::MAX - 7] {
        let lies = [
            with_parts(&[(Some(0), 8, size)]),
            Act::InjectPiece(2, LARGE),
        ];
        assert_refused(lies, "a piece of the wrong size");
    }
    let lies = [
        with_parts(&[(None, 1, 1 << 60)]),
        Act::InjectPiece(2, PIECE),
        Act::InjectPiece(2, 0),
    ];
    assert_refused(lies, "a piece of the wrong size");
}

#[test]
fn an_order_that_is_not_a_ranks_to_give_is_refused() {
    let dead = |rank| Control::Dead(Place::new(rank));
    let orders = [
        dead(0),
        dead(4),
        dead(usize::MAX),
        Control::Census,
        Control::Goodbye,
        Control::Abort,
    ];
    for (to, order) in orders
        .map(|order| (0, order))
        .into_iter()
        .chain([(2, dead(3))])
    {
        let frame = [in_full(&Packet::Control(order)), vec![0; 4]].concat();
        assert_refused([Act::Inject(to, frame)], "control packet");
    }
}

#[test]
fn damage_from_rank_0_ends_a_rank_with_its_cause_unless_the_program_is_over() {
    let fate_after = |order| {
        let frame = [in_full(&Packet::Control(order)), vec![1, 7], vec![0; 4]].concat();
        let mut plan = Plan::plain(2);
        plan.add(Duration::ZERO, 0, Act::Inject(1, frame));
        plan.add(Duration::ZERO, 0, Act::Stall(Duration::from_secs(1)));
        plan.add(Duration::from_secs(1), 0, Act::End);
        run(&plan, &mut Rng::with_seed(0)).fates.remove(1).0
    };
    let error = "rank 1 exits, as rank 0 sent a task in brief before any in full";
    assert_eq!(
        fate_after(Control::Heartbeat),
        Fate::Failed(Some(error.into()))
    );
    assert_eq!(fate_after(Control::Goodbye), Fate::Left);
}
