//! The hand-over's letters in a fixed order. Its search shows that no work is lost, and these that it moves.

use finish_protocols::handover::{self, Letter, Ring};

type Account = handover::Account<(), char>;
type Post = handover::Post<(), char>;

const RING: Ring = Ring {
    size: 5,
    home: 4,
    is_resilient: true,
};

fn accounts() -> [Account; RING.size] {
    std::array::from_fn(|member| Account::new(RING, member))
}

fn give(victim: &mut Account, gifts: &[(usize, char)]) -> Post {
    victim.hand_over(gifts.to_vec(), || (), |_| false)
}

#[track_caller]
fn only(mut post: Post, to: usize) -> Letter<(), char> {
    assert_eq!(Vec::from_iter(post.iter().map(|&(to, _)| to)), [to]);
    post.remove(0).1
}

#[test]
fn backups_are_for_members_that_can_die_and_be_missed() {
    let needs = |ring| [0, 1, 4].map(|member| Account::new(ring, member).needs_backups());
    assert_eq!(needs(RING), [false, true, false]);
    let is_resilient = false;
    assert_eq!(
        needs(Ring {
            is_resilient,
            ..RING
        }),
        [false; 3]
    );
}

#[test]
fn the_keeper_is_the_next_live_member_and_member_0_the_last_resort() {
    for (dead, keeper) in [(&[][..], 3), (&[3], 4), (&[3, 4], 1), (&[1, 3, 4], 0)] {
        let is_dead = |member| dead.contains(&member);
        only(
            Account::new(RING, 2).hand_over(Vec::new(), || (), is_dead),
            keeper,
        );
    }
}

#[test]
fn loot_goes_by_way_of_the_keeper_and_its_copy_lasts_until_a_backup_has_it() {
    let [_, mut victim, mut keeper, mut thief, mut thiefs_keeper] = accounts();
    let has_copy = |victim: &Account| format!("{victim:?}").contains("'x'");

    let (loot, post) = keeper.receive(only(give(&mut victim, &[(3, 'x')]), 2));
    assert_eq!(loot, None);
    assert_eq!(thief.receive(only(post, 3)), (Some('x'), Post::new()));

    let (_, post) = thiefs_keeper.receive(only(give(&mut thief, &[]), 4));
    assert!(has_copy(&victim));
    victim.receive(only(post, 1));
    assert!(!has_copy(&victim));

    let (_, post) = thiefs_keeper.receive(only(give(&mut thief, &[]), 4));
    assert_eq!(post, [], "one receipt is enough");
}
