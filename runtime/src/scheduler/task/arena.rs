//! Memory for queued tasks, recycled per worker.
//!
//! A worker cuts blocks from the top of its current chunk. It runs its newest task
//! first, so the block that it frees is nearly always the last that it cut, and
//! freeing just moves the top back. Any other block is counted off its chunk by
//! whichever worker frees it, and the chunk goes with its last byte.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::AcqRel;

use crate::base::prefetch::{CACHE_LINE, prefetch};
use crate::base::sync::AtomicUsize;

/// The alignment of every block, which every block's size is a multiple of.
pub(super) const BLOCK_ALIGN: usize = align_of::<usize>();
/// The largest block.
pub(super) const MAX_BLOCK: usize = 256;

/// Chunks are aligned, so a block's address gives its chunk. They end a little short of the
/// next boundary, to let an allocator with headers lay them end to end.
const CHUNK_ALIGN: usize = 4096;
const CHUNK_SIZE: usize = CHUNK_ALIGN - 16;
const CHUNK_LAYOUT: Layout = match Layout::from_size_align(CHUNK_SIZE, CHUNK_ALIGN) {
    Ok(layout) => layout,
    Err(_) => panic!("the chunk's alignment is a power of two"),
};
const CAPACITY: usize = CHUNK_SIZE - size_of::<Chunk>();

/// The head of a chunk. Its blocks follow.
struct Chunk {
    /// Bytes not yet given back, plus one while an arena cuts from this chunk.
    outstanding: AtomicUsize,
}

fn chunk_of(block: *mut u8) -> *mut Chunk {
    block
        .map_addr(|address| address & !(CHUNK_ALIGN - 1))
        .cast()
}

pub(crate) struct Arena {
    /// The free end of the current chunk is `top..end`. Both are null before the first block.
    top: Cell<*mut u8>,
    end: Cell<*mut u8>,
    /// Bytes of one chunk that were freed here and not yet counted off, to do that once per run.
    owed: Cell<(*mut Chunk, usize)>,
    /// An empty chunk, kept for the next refill.
    spare: Cell<Option<NonNull<Chunk>>>,
}

impl Arena {
    pub(crate) fn new() -> Self {
        Self {
            top: Cell::new(ptr::null_mut()),
            end: Cell::new(ptr::null_mut()),
            owed: Cell::new((ptr::null_mut(), 0)),
            spare: Cell::new(None),
        }
    }

    /// Cuts a block. It stays valid until it is freed, in any arena, even if this one is dropped.
    #[inline]
    pub(crate) fn alloc(&self, size: usize) -> NonNull<u8> {
        assert!(size != 0 && size <= MAX_BLOCK && size.is_multiple_of(BLOCK_ALIGN));
        let mut block = self.top.get();
        if self.end.get().addr() - block.addr() < size {
            block = self.refill();
        }
        self.top.set(block.wrapping_add(size));
        // SAFETY: there was room for `size > 0` bytes, so `block` points into a chunk.
        unsafe { NonNull::new_unchecked(block) }
    }

    /// # Safety
    ///
    /// `block` came from `alloc(size)` on some arena, and is not used again.
    #[inline]
    pub(crate) unsafe fn free(&self, block: NonNull<u8>, size: usize) {
        let block = block.as_ptr();
        if block.wrapping_add(size) == self.top.get() {
            self.top.set(block);
        } else {
            self.owe(block, size);
        }
    }

    /// Notes that a block which was cut will not be used again.
    #[inline]
    fn owe(&self, block: *mut u8, size: usize) {
        let (chunk, bytes) = self.owed.get();
        if chunk == chunk_of(block) {
            self.owed.set((chunk, bytes + size));
        } else {
            self.pay();
            self.owed.set((chunk_of(block), size));
        }
    }

    /// Moves on to the next cache line, as another thread is taking this one with its blocks.
    pub(crate) fn end_line(&self) {
        let top = self.top.get();
        let gap = top.addr().wrapping_neg() % CACHE_LINE;
        if gap != 0 && gap <= self.end.get().addr() - top.addr() {
            self.top.set(top.wrapping_add(gap));
            self.owe(top, gap);
        }
    }

    /// Moves on to an empty chunk, and returns its first block.
    #[cold]
    fn refill(&self) -> *mut u8 {
        self.leave_chunk();
        let chunk = self.spare.take().unwrap_or_else(|| {
            // SAFETY: the layout is not zero-sized.
            let memory = unsafe { alloc::alloc(CHUNK_LAYOUT) };
            NonNull::new(memory.cast()).unwrap_or_else(|| alloc::handle_alloc_error(CHUNK_LAYOUT))
        });
        let outstanding = AtomicUsize::new(CAPACITY + 1);
        // SAFETY: the chunk is new or wholly given back, so nobody else points into it.
        unsafe { chunk.write(Chunk { outstanding }) };
        let start = chunk.as_ptr().cast::<u8>();
        // Another thread may have read the chunk last.
        (0..CHUNK_SIZE)
            .step_by(CACHE_LINE)
            .for_each(|line| prefetch(start.wrapping_add(line)));
        self.end.set(start.wrapping_add(CHUNK_SIZE));
        start.wrapping_add(size_of::<Chunk>())
    }

    fn leave_chunk(&self) {
        let top = self.top.replace(ptr::null_mut());
        let end = self.end.replace(ptr::null_mut());
        if !top.is_null() {
            // SAFETY: the uncut bytes and the extra one are this arena's, and it just forgot them.
            unsafe { self.give_back(chunk_of(top), end.addr() - top.addr() + 1) };
        }
    }

    #[cold]
    fn pay(&self) {
        let (chunk, bytes) = self.owed.replace((ptr::null_mut(), 0));
        if !chunk.is_null() {
            // SAFETY: the callers of `owe` gave these bytes up, and `owed` just forgot them.
            unsafe { self.give_back(chunk, bytes) };
        }
    }

    /// # Safety
    ///
    /// The caller owns `bytes` of the chunk's outstanding count, and gives them up.
    unsafe fn give_back(&self, chunk: *mut Chunk, bytes: usize) {
        // SAFETY: the caller's bytes keep the chunk alive.
        let outstanding = unsafe { &(*chunk).outstanding };
        // Ordering: pairs with itself on other threads, so that every read of a block
        // happens before the chunk is reused or freed.
        if outstanding.fetch_sub(bytes, AcqRel) == bytes {
            self.keep_spare(NonNull::new(chunk));
        }
    }

    fn keep_spare(&self, chunk: Option<NonNull<Chunk>>) {
        if let Some(old) = self.spare.replace(chunk) {
            // SAFETY: a spare was allocated with this layout, and nothing points into it.
            unsafe { alloc::dealloc(old.as_ptr().cast(), CHUNK_LAYOUT) };
        }
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        self.leave_chunk();
        self.pay();
        self.keep_spare(None);
    }
}
