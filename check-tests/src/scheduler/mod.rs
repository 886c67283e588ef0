//! The whole runtime under shuttle, on paths that take many tasks, many threads or time.
//!
//! Each test draws some programs from a seed, and runs each in many schedules.

mod deaths;
mod futures;
mod limits;
mod props;
mod remote;
mod stand_ins;
mod trees;

use std::alloc::{GlobalAlloc, Layout, System};
use std::env;

use async_finish::check::Model;
use fastrand::Rng;

/// How many programs a test draws in the quick tier, and how many schedules each gets.
const PROGRAMS: u64 = 8;
const SCHEDULES: u64 = 25;

/// Checks the programs that `program` draws, with up to `kills` deaths.
fn check(kills: usize, program: fn(&mut Rng)) {
    let tier = env::var("ASYNC_FINISH_TIER").unwrap_or_default();
    let scale = match tier.trim().to_lowercase().as_str() {
        "" | "quick" => 1,
        "full" => 10,
        _ => panic!("ASYNC_FINISH_TIER is {tier:?}, but must be quick or full"),
    };
    for seed in 0..scale * PROGRAMS {
        let model = Model::new().schedules(scale * SCHEDULES).seed(seed);
        model
            .kills(kills)
            .run(move || program(&mut Rng::with_seed(seed)));
    }
}

/// Overwrites what is freed, so that a later use goes wrong at once.
struct Scribbler;

#[global_allocator]
static ALLOCATOR: Scribbler = Scribbler;

// SAFETY: every block comes from the system's allocator, and goes back to it.
unsafe impl GlobalAlloc for Scribbler {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: promised by the caller.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block has this size, and its owner is done with it.
        unsafe { block.write_bytes(0xdd, layout.size()) };
        // SAFETY: promised by the caller.
        unsafe { System.dealloc(std::hint::black_box(block), layout) };
    }
}
