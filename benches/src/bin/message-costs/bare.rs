//! The same exchanges as blocking sends and receives of one `u64`, on one thread.

use examples::console::Result;
use mpi::traits::{Communicator, Destination, Source};

use crate::{Costs, require_two, time};

/// Returns the costs at rank 0.
pub fn measure(batch: u64) -> Result<Option<Costs>> {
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
    Ok((world.rank() == 0).then_some([round_trip, out, back]))
}
