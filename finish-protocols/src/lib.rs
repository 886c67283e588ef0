//! Termination detection for X10-style `finish`, as pure state machines.
//!
//! A *finish* waits for every task spawned under it, at any depth and at any *place*. This crate
//! decides when that wait is over. It has no threads, clocks or I/O: a runtime keeps one [`Node`]
//! per place, feeds it events, and carries out the [`Effects`] that it asks for. There are four
//! [`Protocol`]s, two of which survive the death of any place but place 0.
//!
//! # What the runtime provides
//!
//! - Messages from one place to another arrive once, in the order of [`Effects::send`]. That goes
//!   for those from place 0 to itself too. No other order is needed.
//! - Any of a dead place's messages in flight may be lost, and the rest may be late.
//! - Place 0 never dies, and [hears](Node::place_died) of each death sooner or later.
//! - Where places can die, all finishes use the same resilient protocol. Elsewhere the four nest
//!   freely.
//! - The runtime counts local tasks itself. A node sees a finish's body and the tasks that cross
//!   between places, each of which stands for its local descendants.
//!
//! With the `serde` feature, a [`Message`] can be encoded if its tasks and failures can. Both ends
//! must use the same version of this crate.
//!
//! # Example
//!
//! A finish at place 0 sends a task to place 1, where it fails.
//!
//! ```
//! use finish_protocols::{Effects, FinishId, Message, Node, PlaceId, Protocol, RecordId};
//!
//! type Task = fn() -> Result<(), String>;
//!
//! #[derive(Default)]
//! struct Outbox {
//!     message: Option<Message<Task, String>>,
//!     ready: Option<(RecordId, Task)>,
//!     released: Option<Vec<String>>,
//! }
//!
//! impl Effects<Task, String> for Outbox {
//!     fn send(&mut self, _to: PlaceId, message: Message<Task, String>) {
//!         self.message = Some(message);
//!     }
//!     fn run(&mut self, record: RecordId, task: Task) {
//!         self.ready = Some((record, task));
//!     }
//!     fn release(&mut self, _: FinishId, failures: Vec<String>, _dead: Vec<PlaceId>) {
//!         self.released = Some(failures);
//!     }
//!     // These two follow a death, and no place dies here.
//!     fn discard(&mut self, _: Task) {}
//!     fn void(&mut self, _: Vec<String>) {}
//! }
//!
//! let (mut home, mut other) = (Node::<Task, String>::new(0), Node::new(1));
//! let out = &mut Outbox::default();
//!
//! let body = home.open(Protocol::Default, None);
//! assert!(home.spawn(body, 1, || Err("no luck".into()), out).is_ok());
//! home.end(body, 1, Vec::new(), out);
//! assert_eq!(out.released, None);
//!
//! other.receive(0, out.message.take().unwrap(), out);
//! let (record, task) = out.ready.take().unwrap();
//! other.end(record, 1, Vec::from_iter(task().err()), out);
//!
//! home.receive(1, out.message.take().unwrap(), out);
//! assert_eq!(out.released, Some(vec!["no luck".to_owned()]));
//! ```

#![forbid(unsafe_code)]

mod counts;
mod default;
mod effects;
#[doc(hidden)]
pub mod handover;
mod hashed;
mod id;
mod message;
mod node;
mod optimistic;
mod place0;
mod protocol;
mod resilient;
mod spmd;
mod table;

pub use effects::Effects;
pub use id::{FinishId, PlaceId, RecordId};
pub use message::Message;
pub use node::Node;
pub use protocol::{ParseProtocolError, Protocol};
