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
    /// Takes in what comes.
    Take(usize, Side),
}

/// Where a value that comes belongs, beside the one that is held.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Left,
    Right,
    Instead,
}

impl Side {
    pub(super) fn merge<V>(self, own: V, theirs: V, merge: impl FnOnce(V, V) -> V) -> V {
        match self {
            Self::Left => merge(theirs, own),
            Self::Right => merge(own, theirs),
            Self::Instead => theirs,
        }
    }
}

/// The moves after which member `index` of `size` holds the values of all.
pub(super) fn moves(index: usize, size: usize) -> Vec<Move> {
    let pairs = size - (1 << size.ilog2());
    let is_paired = index < 2 * pairs;
    if is_paired && index % 2 == 1 {
        return vec![Move::Give(index - 1), Move::Take(index - 1, Side::Instead)];
    }
    let number = if is_paired { index / 2 } else { index - pairs };
    let partners = (0..size.ilog2()).map(|bit| number ^ (1 << bit));
    let side = |partner| {
        if partner < index {
            Side::Left
        } else {
            Side::Right
        }
    };
    let trades = partners
        .map(|partner| partner + partner.min(pairs))
        .flat_map(|partner| [Move::Give(partner), Move::Take(partner, side(partner))]);
    let first = is_paired.then_some(Move::Take(index + 1, Side::Right));
    let last = is_paired.then_some(Move::Give(index + 1));
    first.into_iter().chain(trades).chain(last).collect()
}
