//! Who talks to whom in a collective: recursive doubling, for any number of members.
//!
//! The first members pair up until a power of two is left. In each step those trade all that they have
//! with one whose number differs in one bit. A member always holds the values of a run of neighbours,
//! so their order is kept.

/// What a member does with the value that it holds. Each names the other member.
#[derive(Clone, Copy)]
pub(super) enum Move {
    /// Sends it.
    Give(usize),
    /// Merges it with what comes. The value of the lower member goes first.
    Merge(usize),
    /// Replaces it with what comes.
    Adopt(usize),
}

/// The moves after which member `index` of `size` holds the values of all.
pub(super) fn moves(index: usize, size: usize) -> Vec<Move> {
    let pairs = size - (1 << size.ilog2());
    let is_paired = index < 2 * pairs;
    if is_paired && index % 2 == 1 {
        return vec![Move::Give(index - 1), Move::Adopt(index - 1)];
    }
    let number = if is_paired { index / 2 } else { index - pairs };
    let partners = (0..size.ilog2()).map(|bit| number ^ (1 << bit));
    let trades = partners
        .map(|partner| partner + partner.min(pairs))
        .flat_map(|partner| [Move::Give(partner), Move::Merge(partner)]);
    let first = is_paired.then_some(Move::Merge(index + 1));
    let last = is_paired.then_some(Move::Give(index + 1));
    first.into_iter().chain(trades).chain(last).collect()
}
