//! The same exchanges as blocking calls of MPI, on one thread.

use examples::console::Result;
use mpi::collective::SystemOperation;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};

use crate::{Costs, require_two, time, time_all_reduces, time_echoes};

/// Returns the costs at rank 0.
pub fn measure(batch: u64, kib: usize) -> Result<Option<Costs>> {
    let universe = mpi::initialize().ok_or("MPI is initialised already")?;
    let world = universe.world();
    require_two(world.size() as usize)?;
    let other = world.process_at_rank(1 - world.rank());
    let receive = || other.receive::<u64>().0;

    let round_trip = time(batch, || {
        for n in 0..batch {
            if world.rank() == 0 {
                other.send(&n);
                assert_eq!(receive(), n + 1);
            } else {
                other.send(&(receive() + 1));
            }
        }
    });
    let [out, back] = [0, 1].map(|sender| {
        time(batch, || {
            if world.rank() == sender {
                (0..batch).for_each(|n| other.send(&n));
                assert_eq!(receive(), (0..batch).sum());
            } else {
                other.send(&(0..batch).map(|_| receive()).sum::<u64>());
            }
        })
    });
    let long = time_echoes(batch, kib, |mut numbers| {
        for sender in [0, 1] {
            match world.rank() == sender {
                true => other.send(&numbers[..]),
                false => _ = other.receive_into(&mut numbers[..]),
            }
        }
        numbers
    });
    let mut sums = Vec::new();
    let [short_sum, long_sum] = time_all_reduces(batch, kib, |ones| {
        sums.resize(ones.len(), 0.0);
        world.all_reduce_into(ones, &mut sums[..], SystemOperation::sum());
        sums[ones.len() - 1]
    });
    let costs = [round_trip, out, back, long, long, short_sum, long_sum];
    Ok((world.rank() == 0).then_some(costs))
}
