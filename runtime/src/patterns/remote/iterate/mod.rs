//! A loop over blocks that outlives deaths and, with checkpoints on disk, the job's own end.
//!
//! | Module | Job |
//! |---|---|
//! | [`options`] | What the caller asks for, and gets |
//! | [`driver`] | The loop: stepping, saving and going back |
//! | [`schedule`] | When to save |
//! | [`spread`] | The blocks over the places, as the loop sees them |
//! | [`tasks`] | What each place does with its own |
//! | [`snapshot`] | The blocks of one step, in a store |
//! | [`tree`] | The order in which summaries combine |

mod driver;
mod error;
mod options;
mod schedule;
mod snapshot;
mod spread;
mod tasks;
mod tree;

use std::ops::ControlFlow;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::cluster::Entry;
pub use error::IterateError;
use options::Observer;
pub use options::{Iterate, Progress, iterate};
use tasks::{Fetch, Load, Make, Merge, Save, Step};

/// A job that takes the same step over and over on blocks of data, for [`iterate`] to run.
///
/// The type itself is the job's global state, with its parameters. That is sent to every place at every
/// step, so keep it small. Put [`#[remote]`](crate::remote) on the `impl`, which lets other processes
/// run it.
///
/// A step may be taken again after a death. If the methods depend on nothing but their arguments, the
/// result is the same, bit for bit, on any number of places and after any recovery.
///
/// # Examples
///
/// ```
/// use std::ops::ControlFlow;
/// use async_finish::{Iterative, Place, Protocol, Runtime, iterate, kill, remote};
///
/// /// Newton's method, for the square roots of 1 to 8.
/// #[derive(Clone, serde::Serialize, serde::Deserialize)]
/// struct Roots {
///     sum: f64,
/// }
///
/// #[remote]
/// impl Iterative for Roots {
///     const NAME: &str = "roots";
///     type Block = f64;
///     type Summary = f64;
///
///     fn blocks(&self) -> usize {
///         8
///     }
///
///     fn make_block(&self, _: usize) -> f64 {
///         1.0
///     }
///
///     fn step(&self, index: usize, root: &mut f64) -> f64 {
///         *root = (*root + (index + 1) as f64 / *root) / 2.0;
///         *root
///     }
///
///     fn combine(left: f64, right: f64) -> f64 {
///         left + right
///     }
///
///     fn advance(&mut self, sum: f64) -> ControlFlow<()> {
///         let change = (sum - self.sum).abs();
///         self.sum = sum;
///         if change < 1e-9 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
///     }
/// }
///
/// let builder = Runtime::builder().places(3).protocol(Protocol::Optimistic);
/// let survived = builder.launch(|_| {
///     let job = iterate(Roots { sum: 0.0 }).save_every(2).before_step(|progress| {
///         if progress.steps == 3 {
///             kill(Place::new(1)).unwrap();
///         }
///     });
///     job.run()
/// })??;
/// assert_eq!(survived.state.sum, iterate(Roots { sum: 0.0 }).run()?.state.sum);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Iterative: Clone + Serialize + DeserializeOwned + Send + Sync + 'static {
    /// Marks the job's checkpoints. Change it when the state or the blocks change their type or their
    /// meaning, so that the old files are refused.
    const NAME: &str;

    /// A part of the data, which stays at one place between deaths.
    type Block: Serialize + DeserializeOwned + Send + 'static;

    /// What a step of some blocks tells the global state.
    type Summary: Serialize + DeserializeOwned + Send + 'static;

    /// The number of blocks, at least one. Only the initial state is asked.
    ///
    /// It should not depend on the places. Several for each worker keep them all busy.
    fn blocks(&self) -> usize;

    /// A block as it is before the first step. Only the initial state is asked, at the block's place.
    fn make_block(&self, index: usize) -> Self::Block;

    /// Takes one block a step on. A place steps its blocks in parallel.
    fn step(&self, index: usize, block: &mut Self::Block) -> Self::Summary;

    /// Merges the summaries of two neighbouring runs of blocks, in a tree that depends only on the
    /// number of blocks.
    fn combine(left: Self::Summary, right: Self::Summary) -> Self::Summary;

    /// Takes in the summary of all the blocks, at the calling place, and says whether to go on.
    fn advance(&mut self, summary: Self::Summary) -> ControlFlow<()>;

    /// A hash of the `impl`'s text. It is named for the error that its absence gives.
    #[doc(hidden)]
    const PUT_THE_REMOTE_ATTRIBUTE_ON_THIS_IMPL: u64;

    #[doc(hidden)]
    const __TASKS: &'static [Entry] = &[
        Entry::of_type::<Step<Self>>(Self::PUT_THE_REMOTE_ATTRIBUTE_ON_THIS_IMPL),
        Entry::of_type::<Merge<Self>>(0),
        Entry::of_type::<Make<Self>>(0),
        Entry::of_type::<Load<Self>>(0),
        Entry::of_type::<Save<Self>>(0),
        Entry::of_type::<Fetch<Self>>(0),
    ];
}
