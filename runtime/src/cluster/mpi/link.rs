//! The link of a real job: sends and receives, by calls to MPI that never wait.
//!
//! A request to or from a dead rank never completes, and rsmpi's requests must. So this uses its
//! raw bindings, and leaks the memory of any request that is given up on.

use std::ffi::c_int;
use std::mem::{self, MaybeUninit};
use std::ops::Range;
use std::sync::Arc;

use mpi::ffi;
use mpi::point_to_point::Status;
use mpi::raw::AsRaw;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Equivalence;

use crate::base::place::Place;
use crate::cluster::block::Block;
use crate::cluster::wire::{Broken, Link, Mode};

/// Not the tags that a program's own messages are likely to have.
const FRAME_TAG: c_int = 0x0af0;
const PIECE_TAG: c_int = 0x0af1;

/// This process's use of MPI. There is one, made after `MPI_Init_thread` and dropped before
/// `MPI_Finalize`, so `&mut self` keeps two threads from calling MPI at once.
pub(super) struct Mpi {
    world: ffi::MPI_Comm,
    byte: ffi::MPI_Datatype,
}

// SAFETY: MPI was initialised for calls from any thread, one at a time.
unsafe impl Send for Mpi {}

/// A send or a receive, with the owner of the heap memory that it uses.
pub(super) struct Request<M> {
    /// Live, or null once the request has ended.
    handle: ffi::MPI_Request,
    /// There until MPI is seen to be done with it.
    memory: Option<M>,
}

// SAFETY: the handle is only used through the link.
unsafe impl<M: Send> Send for Request<M> {}

impl<M> Request<M> {
    /// Keeps the request that `start` writes.
    fn start(
        memory: M,
        start: impl FnOnce(*mut ffi::MPI_Request) -> c_int,
    ) -> Result<Self, Broken> {
        // SAFETY: a constant of MPI's, which nothing writes.
        let (handle, memory) = (unsafe { ffi::RSMPI_REQUEST_NULL }, Some(memory));
        let mut request = Self { handle, memory };
        check(start(&mut request.handle)).map(|()| request)
    }
}

impl<M> Drop for Request<M> {
    fn drop(&mut self) {
        mem::forget(self.memory.take());
    }
}

/// A request that adds one message to the end of a block.
pub(super) struct Receive(Request<Block>);

impl Receive {
    /// # Safety
    ///
    /// The request has just completed, with this status.
    unsafe fn conclude(&mut self, status: Status) -> Option<(Place, Block)> {
        let mut block = self.0.memory.take()?;
        // SAFETY: MPI has written that many bytes to the block's room.
        unsafe { block.grow(status.count(u8::equivalent_datatype()) as usize) };
        Some((Place::new(status.source_rank() as usize), block))
    }
}

pub(super) fn check(code: c_int) -> Result<(), Broken> {
    if code == 0 { Ok(()) } else { Err(Broken(code)) }
}

/// Calls a function that writes a flag, and a status that counts if the flag is set.
fn ask(
    call: impl FnOnce(*mut c_int, *mut ffi::MPI_Status) -> c_int,
) -> Result<Option<Status>, Broken> {
    let (mut flag, mut status) = (0, MaybeUninit::zeroed());
    check(call(&mut flag, status.as_mut_ptr()))?;
    // SAFETY: a status is integers, so it was valid even before MPI filled it in.
    Ok((flag != 0).then(|| Status::from_raw(unsafe { status.assume_init() })))
}

fn any_source() -> c_int {
    // SAFETY: a constant of MPI's, which nothing writes.
    unsafe { ffi::RSMPI_ANY_SOURCE }
}

fn count(bytes: usize) -> c_int {
    c_int::try_from(bytes).expect("frames and pieces are far below 2 GiB")
}

impl Mpi {
    /// # Safety
    ///
    /// MPI is initialised for at least `Threading::Serialized`. Nothing else calls it until the
    /// link has been dropped.
    pub(super) unsafe fn new(world: &SimpleCommunicator) -> Self {
        // SAFETY: a constant of MPI's, which nothing writes.
        let handler = unsafe { ffi::RSMPI_ERRORS_RETURN };
        // SAFETY: both handles are valid. By default, an error about one rank would abort them all.
        unsafe { ffi::MPI_Comm_set_errhandler(world.as_raw(), handler) };
        Self {
            world: world.as_raw(),
            byte: u8::equivalent_datatype().as_raw(),
        }
    }

    /// # Safety
    ///
    /// The bytes stay valid and unchanged for as long as `memory` is only moved, or is leaked.
    unsafe fn send<M>(
        &mut self,
        to: Place,
        tag: c_int,
        mode: Mode,
        bytes: *const [u8],
        memory: M,
    ) -> Result<Request<M>, Broken> {
        let send = match mode {
            Mode::Standard => ffi::MPI_Isend,
            Mode::Synchronous => ffi::MPI_Issend,
        };
        let (start, length, rank) = (bytes.cast(), count(bytes.len()), to.index() as c_int);
        // SAFETY: the request keeps `memory` until it is done, or leaks it.
        Request::start(memory, |request| unsafe {
            send(start, length, self.byte, rank, tag, self.world, request)
        })
    }

    fn receive(
        &mut self,
        source: c_int,
        tag: c_int,
        mut block: Block,
        most: usize,
    ) -> Result<Receive, Broken> {
        let room = block.room();
        let (start, length) = (room.cast(), count(room.len().min(most)));
        // SAFETY: the room is that long, and the request keeps its block untouched until it is
        // done, or leaks it.
        let request = Request::start(block, |request| unsafe {
            ffi::MPI_Irecv(start, length, self.byte, source, tag, self.world, request)
        });
        request.map(Receive)
    }

    fn test<M>(&mut self, request: &mut Request<M>) -> Result<Option<Status>, Broken> {
        // SAFETY: the handle is live or null, and `ask` gives pointers to its locals.
        ask(|done, status| unsafe { ffi::MPI_Test(&mut request.handle, done, status) })
    }
}

impl Link for Mpi {
    type Send<M> = Request<M>;
    type Receive = Receive;

    fn send_frame(
        &mut self,
        to: Place,
        frame: Vec<u8>,
        mode: Mode,
    ) -> Result<Request<Vec<u8>>, Broken> {
        let bytes = &raw const *frame;
        // SAFETY: the bytes are the vector's, and moving it leaves them alone.
        unsafe { self.send(to, FRAME_TAG, mode, bytes, frame) }
    }

    fn send_piece(
        &mut self,
        to: Place,
        block: Arc<Block>,
        piece: Range<usize>,
    ) -> Result<Request<Arc<Block>>, Broken> {
        let bytes = &raw const block.bytes()[piece];
        // SAFETY: the bytes are the block's, which cannot change while it is shared.
        unsafe { self.send(to, PIECE_TAG, Mode::Synchronous, bytes, block) }
    }

    fn receive_frame(&mut self, block: Block) -> Result<Receive, Broken> {
        self.receive(any_source(), FRAME_TAG, block, usize::MAX)
    }

    fn receive_piece(&mut self, from: Place, block: Block, size: usize) -> Result<Receive, Broken> {
        self.receive(from.index() as c_int, PIECE_TAG, block, size)
    }

    fn has_unmatched_frame(&mut self) -> Result<bool, Broken> {
        let anyone = any_source();
        // SAFETY: the communicator is valid, and `ask` gives pointers to its locals.
        let probe =
            |flag, status| unsafe { ffi::MPI_Iprobe(anyone, FRAME_TAG, self.world, flag, status) };
        Ok(ask(probe)?.is_some())
    }

    fn sent<M>(&mut self, send: &mut Request<M>) -> Result<Option<M>, Broken> {
        Ok(self.test(send)?.and_then(|_| send.memory.take()))
    }

    fn received(&mut self, receive: &mut Receive) -> Result<Option<(Place, Block)>, Broken> {
        let status = self.test(&mut receive.0)?;
        // SAFETY: the status is this request's.
        Ok(status.and_then(|status| unsafe { receive.conclude(status) }))
    }

    fn received_any(
        &mut self,
        receives: &mut Vec<Receive>,
    ) -> Result<Option<(Place, Block)>, Broken> {
        let mut handles = Vec::from_iter(receives.iter().map(|receive| receive.0.handle));
        let (length, first, mut index) = (handles.len() as c_int, handles.as_mut_ptr(), -1);
        // SAFETY: there are that many handles, each live or null, and the rest point to locals.
        let status = ask(|done, status| unsafe {
            ffi::MPI_Testany(length, first, &mut index, done, status)
        });
        // MPI has freed this one's handle, whether it ended well or not.
        let ended = usize::try_from(index).ok().map(|i| receives.swap_remove(i));
        let ended = ended.zip(status?);
        // SAFETY: the status is that of the request at the index.
        Ok(ended.and_then(|(mut receive, status)| unsafe { receive.conclude(status) }))
    }

    fn abandon<M>(&mut self, mut request: Request<M>) {
        match self.test(&mut request) {
            Ok(Some(_)) => request.memory = None,
            // SAFETY: a null handle would have tested as done, so this one is live.
            Ok(None) => _ = unsafe { ffi::MPI_Request_free(&mut request.handle) },
            Err(_) => {}
        }
    }

    fn cancel(&mut self, Receive(mut request): Receive) {
        if let Ok(None) = self.test(&mut request) {
            // SAFETY: a null handle would have tested as done, so this one is live.
            unsafe { ffi::MPI_Cancel(&mut request.handle) };
        }
        self.abandon(request);
    }
}
