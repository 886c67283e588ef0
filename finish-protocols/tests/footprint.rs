//! What the fast paths cost in memory.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;

use finish_protocols::{Effects, FinishId, Message, Node, PlaceId, Protocol, RecordId};

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: all memory comes from `System` and goes back to it.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises about `layout` are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `alloc` got `pointer` from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

type Task = [usize; 2];

/// Holds one message and one task, and so allocates nothing itself.
#[derive(Default)]
struct Slots {
    message: Option<Message<Task, String>>,
    started: Option<RecordId>,
    releases: u64,
}

impl Effects<Task, String> for Slots {
    fn send(&mut self, _: PlaceId, message: Message<Task, String>) {
        assert!(self.message.replace(message).is_none());
    }
    fn run(&mut self, record: RecordId, _: Task) {
        self.started = Some(record);
    }
    fn discard(&mut self, _: Task) {
        panic!("no place dies");
    }
    fn void(&mut self, _: Vec<String>) {
        panic!("no place dies");
    }
    fn release(&mut self, _: FinishId, _: Vec<String>, _: Vec<PlaceId>) {
        self.releases += 1;
    }
}

#[test]
fn a_round_trip_does_not_allocate() {
    let before = ALLOCATIONS.get();
    black_box(Box::new(0));
    assert_eq!(ALLOCATIONS.get(), before + 1, "the counter works");

    for protocol in [Protocol::Default, Protocol::Spmd] {
        let (mut home, mut other, out) = (Node::new(0), Node::new(4095), &mut Slots::default());
        let mut round_trip = || {
            let before = ALLOCATIONS.get();
            let body = home.open(protocol, None);
            home.spawn(body, 4095, [0; 2], out).unwrap();
            other.receive(0, out.message.take().unwrap(), out);
            other.end(out.started.take().unwrap(), 1, Vec::new(), out);
            home.receive(4095, out.message.take().unwrap(), out);
            home.end(body, 1, Vec::new(), out);
            ALLOCATIONS.get() - before
        };
        assert_eq!((0..100).map(|_| round_trip()).sum::<u64>(), 0, "{protocol}");
        assert_eq!(out.releases, 100);
    }
}

#[test]
fn a_message_with_a_two_word_task_fits_in_48_bytes() {
    assert!(size_of::<Message<Task, String>>() <= 48);
}
