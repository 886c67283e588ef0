//! Frames between ranks, by calls to MPI that never wait.
//!
//! A request to or from a dead rank never completes, and rsmpi's requests must. So this uses its
//! raw bindings, and leaks the buffer of any request that it gives up on.

use std::collections::VecDeque;
use std::ffi::c_int;
use std::mem::{self, MaybeUninit};
use std::ptr::NonNull;

use mpi::ffi;
use mpi::point_to_point::Status;
use mpi::raw::AsRaw;
use mpi::topology::{Communicator, SimpleCommunicator};
use mpi::traits::Equivalence;

use crate::base::place::Place;

/// The largest frame. With its header it fits the 4 KiB that Open MPI sends through shared memory
/// without asking the receiver, which is the least among its transports.
pub(super) const FRAME: usize = 4000;
/// How many unfinished sends one rank may have to another. All its peers share one pool of MPI's
/// buffers, which sends to a dead rank would otherwise use up.
const WINDOW: usize = 24;
/// One send in so many is synchronous. The others may finish in a buffer that nobody will empty,
/// so only this makes the window close.
const RECEIPT_EVERY: u32 = 16;
/// Not the tag that a program's own messages are likely to have.
const TAG: c_int = 0x0af0;

/// An error code of MPI's.
#[derive(Clone, Copy, Debug)]
pub(super) struct Broken(pub(super) c_int);

/// This process's use of MPI. There is one, made after `MPI_Init_thread` and closed before
/// `MPI_Finalize`, so `&mut self` keeps two threads from calling MPI at once.
pub(super) struct Link {
    world: ffi::MPI_Comm,
    byte: ffi::MPI_Datatype,
    peers: Vec<Peer>,
    /// The receive that is writing to `inbound`, if one is posted.
    receive: Option<Request>,
    /// Never freed, as the last receive is not waited for.
    inbound: NonNull<[u8; FRAME]>,
    /// Empty frames, for reuse.
    spare: Vec<Vec<u8>>,
}

// SAFETY: MPI was initialised for calls from any thread, one at a time, and the link owns its
// requests and buffers.
unsafe impl Send for Link {}

#[derive(Default)]
struct Peer {
    /// Oldest first. MPI may read a frame until its request is done.
    in_flight: VecDeque<(Request, Vec<u8>)>,
    sent: u32,
}

/// A request that has not been seen to end. Only a link has any.
struct Request(ffi::MPI_Request);

impl Request {
    /// Returns `None` while it is under way. After any other result it must not be used again.
    fn test(&mut self) -> Result<Option<Status>, Broken> {
        let (mut done, mut status) = (0, MaybeUninit::zeroed());
        // SAFETY: the request is live, and the other pointers are to locals.
        check(unsafe { ffi::MPI_Test(&mut self.0, &mut done, status.as_mut_ptr()) })?;
        // SAFETY: a status is integers, so it was valid even before MPI filled it in.
        Ok((done != 0).then(|| Status::from_raw(unsafe { status.assume_init() })))
    }

    /// Keeps the request that `start` writes.
    fn start(start: impl FnOnce(*mut ffi::MPI_Request) -> c_int) -> Result<Self, Broken> {
        // SAFETY: a constant of MPI's, which nothing writes.
        let mut request = unsafe { ffi::RSMPI_REQUEST_NULL };
        check(start(&mut request)).map(|()| Self(request))
    }
}

fn check(code: c_int) -> Result<(), Broken> {
    if code == 0 { Ok(()) } else { Err(Broken(code)) }
}

impl Link {
    /// # Safety
    ///
    /// MPI is initialised for at least `Threading::Serialized`. Nothing else calls it until the
    /// link has been closed.
    pub(super) unsafe fn new(world: &SimpleCommunicator) -> Self {
        // SAFETY: a constant of MPI's, which nothing writes.
        let handler = unsafe { ffi::RSMPI_ERRORS_RETURN };
        // SAFETY: both handles are valid. By default, an error about one rank would abort them all.
        unsafe { ffi::MPI_Comm_set_errhandler(world.as_raw(), handler) };
        Self {
            world: world.as_raw(),
            byte: u8::equivalent_datatype().as_raw(),
            peers: (0..world.size()).map(|_| Peer::default()).collect(),
            receive: None,
            inbound: NonNull::from(Box::leak(Box::new([0; FRAME]))),
            spare: Vec::new(),
        }
    }

    /// An empty frame.
    pub(super) fn blank(&mut self) -> Vec<u8> {
        self.spare.pop().unwrap_or_default()
    }

    /// Whether `to` may be sent another frame.
    pub(super) fn has_room(&mut self, to: Place) -> Result<bool, Broken> {
        Ok(self.peers[to.index()].in_flight.len() < WINDOW || self.reap(to)? < WINDOW)
    }

    /// Starts to send a frame of at most `FRAME` bytes.
    pub(super) fn send(&mut self, to: Place, frame: Vec<u8>) -> Result<(), Broken> {
        let peer = &mut self.peers[to.index()];
        peer.sent = peer.sent.wrapping_add(1);
        let send = if peer.sent.is_multiple_of(RECEIPT_EVERY) {
            ffi::MPI_Issend
        } else {
            ffi::MPI_Isend
        };
        let (bytes, length) = (frame.as_ptr().cast(), frame.len() as c_int);
        let rank = to.index() as c_int;
        // SAFETY: the frame's bytes stay where they are until the request is done, or for ever.
        let request = Request::start(|request| unsafe {
            send(bytes, length, self.byte, rank, TAG, self.world, request)
        })?;
        peer.in_flight.push_back((request, frame));
        self.reap(to).map(drop)
    }

    /// Takes back the frames that have left for `to`, and returns how many have not.
    pub(super) fn reap(&mut self, to: Place) -> Result<usize, Broken> {
        let in_flight = &mut self.peers[to.index()].in_flight;
        while let Some((request, _)) = in_flight.front_mut() {
            match request.test() {
                Ok(None) => break,
                Ok(Some(_)) => {}
                Err(error) => {
                    mem::forget(mem::take(in_flight));
                    return Err(error);
                }
            }
            if let Some((_, mut frame)) = in_flight.pop_front()
                && self.spare.len() < WINDOW
            {
                frame.clear();
                self.spare.push(frame);
            }
        }
        Ok(in_flight.len())
    }

    /// The next frame from any rank, if one has come. Each rank's come in the order of sending.
    pub(super) fn receive(&mut self) -> Result<Option<(Place, &[u8])>, Broken> {
        let mut request = match self.receive.take() {
            Some(request) => request,
            // Only now, so that acting on the last frame didn't wait for this.
            None => self.post_receive()?,
        };
        let Some(status) = request.test()? else {
            self.receive = Some(request);
            return Ok(None);
        };
        let length = status.count(u8::equivalent_datatype()) as usize;
        // SAFETY: no receive is posted, and none can be while `self` is borrowed.
        let frame = unsafe { self.inbound.as_ref() };
        let from = Place::new(status.source_rank() as usize);
        Ok(Some((from, &frame[..length])))
    }

    fn post_receive(&mut self) -> Result<Request, Broken> {
        // SAFETY: a constant of MPI's, which nothing writes.
        let anyone = unsafe { ffi::RSMPI_ANY_SOURCE };
        let (buffer, length) = (self.inbound.as_ptr().cast(), FRAME as c_int);
        // SAFETY: the buffer is that long and never freed, and is not read until this is done.
        Request::start(|request| unsafe {
            ffi::MPI_Irecv(buffer, length, self.byte, anyone, TAG, self.world, request)
        })
    }
}

impl Drop for Link {
    /// Closes the link without waiting for anything.
    fn drop(&mut self) {
        if let Some(mut request) = self.receive.take() {
            // SAFETY: the request is live.
            unsafe { ffi::MPI_Cancel(&mut request.0) };
            let _ = request.test();
        }
        for peer in &mut self.peers {
            peer.in_flight.drain(..).for_each(mem::forget);
        }
    }
}
