//! The state that all of a runtime's threads share, and its life cycle.

use std::any::Any;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::{io, mem, ptr};

use crossbeam_utils::CachePadded;

use super::deaths::Deaths;
use super::driver::{self, Driver};
use super::jobs::Jobs;
use super::transport::{Mailbox, Transport};
use crate::base::config::Config;
use crate::base::os::Process;
use crate::base::place::Place;
use crate::base::sync::{self, AtomicBool, JoinHandle, Mutex};
use crate::scheduler::{Group, Host, Monitor, Pool, Trade, Worker};

pub(crate) struct World {
    pub(crate) config: Config,
    pub(crate) process: Process,
    pub(crate) transport: Box<dyn Transport>,
    pub(crate) deaths: Deaths,
    pub(crate) jobs: Jobs,
    /// Those of the places in this process, from `first_site` on: all of them, or one rank's.
    sites: Box<[Site]>,
    first_site: usize,
    /// Whether each rank is dead, if the places are ranks. Set under the transport's lock, and a
    /// thread that hasn't seen it yet is one that the death hasn't reached.
    dead_ranks: Box<[AtomicBool]>,
    pub(crate) monitor: Arc<Monitor>,
    /// The threads of the monitor and of the transport.
    services: Mutex<Vec<JoinHandle<()>>>,
}

/// Everything that belongs to one place.
pub(crate) struct Site {
    pub(crate) pool: Pool,
    pub(super) mailbox: CachePadded<Mailbox>,
    pub(super) driver: CachePadded<Driver>,
    attachment: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl Site {
    /// What a higher layer keeps at this place, which is made on first use.
    #[inline]
    pub(crate) fn attach<T: Any + Default + Send + Sync>(&self) -> &T {
        let attached = self.attachment.get_or_init(|| Box::new(T::default()));
        attached.downcast_ref().expect("one type is attached")
    }
}

impl World {
    /// A world with no threads yet.
    pub(crate) fn new(config: Config, transport: Box<dyn Transport>) -> Arc<Self> {
        let monitor = Arc::new(Monitor::new());
        let (local, ranks) = match config.rank {
            Some(rank) => (rank.index()..rank.index() + 1, config.places),
            None => (0..config.places, 0),
        };
        Arc::<Self>::new_cyclic(|world| Self {
            first_site: local.start,
            dead_ranks: (0..ranks).map(|_| AtomicBool::new(false)).collect(),
            sites: local
                .map(Place::new)
                .map(|place| Site {
                    // SAFETY: the pool is a part of the world, and nothing uses it in here.
                    pool: unsafe { Pool::new(world.clone(), place, &config, &monitor) },
                    mailbox: CachePadded::new(Mailbox::new()),
                    driver: CachePadded::new(Driver::new(place)),
                    attachment: OnceLock::new(),
                })
                .collect(),
            transport,
            config,
            process: Process::current(),
            deaths: Deaths::new(),
            jobs: Jobs::new(),
            monitor,
            services: Mutex::new(Vec::new()),
        })
    }

    #[inline]
    pub(crate) fn of(worker: &Worker) -> &Self {
        let host = worker.pool().host();
        debug_assert!((host as &dyn Any).is::<Self>());
        // SAFETY: only `new` makes pools, with a world for their host.
        unsafe { &*ptr::from_ref(host).cast() }
    }

    /// Starts the threads. After an error, `shut_down` ends those that did start.
    pub(crate) fn start(self: &Arc<Self>) -> io::Result<()> {
        self.pools().try_for_each(Pool::start)?;
        let mut services = self.services.lock();
        services.push(self.monitor.start(self.clone())?);
        services.extend(self.transport.start(self)?);
        Ok(())
    }

    /// Ends and joins every thread but the calling one. No finish may be open.
    pub(crate) fn shut_down(&self) {
        let mut threads = mem::take(&mut *self.services.lock());
        self.monitor.stop();
        self.transport.stop();
        threads.extend(self.pools().flat_map(Pool::shut_down));
        threads.into_iter().for_each(sync::join);
    }

    /// # Panics
    ///
    /// If there is no such place.
    #[inline]
    #[track_caller]
    pub(crate) fn check_place(&self, place: Place) {
        if place.index() >= self.config.places {
            place.out_of_range(self.config.places);
        }
    }

    #[inline]
    fn local_site(&self, place: Place) -> Option<&Site> {
        self.sites.get(place.index().wrapping_sub(self.first_site))
    }

    /// # Panics
    ///
    /// If there is no such place in this process.
    #[inline]
    #[track_caller]
    pub(crate) fn site(&self, place: Place) -> &Site {
        let Some(site) = self.local_site(place) else {
            self.check_place(place);
            unreachable!("a place in another process has no site here");
        };
        site
    }

    /// The sites of the places that are in this process.
    pub(super) fn local_sites(&self) -> &[Site] {
        &self.sites
    }

    /// A place is marked under the lock of place 0's driver, as the store hears of the death, so
    /// the store ignores the reports of a thread that hasn't seen it. One in another process is
    /// marked under the lock of the transport that carries all its messages.
    #[inline]
    #[track_caller]
    pub(crate) fn is_dead(&self, place: Place) -> bool {
        if let Some(site) = self.local_site(place) {
            return site.pool.is_dead();
        }
        self.check_place(place);
        self.dead_ranks[place.index()].load(Relaxed)
    }

    /// Records the death of a place in another process.
    pub(crate) fn mark_dead(&self, rank: Place) {
        self.dead_ranks[rank.index()].store(true, Relaxed);
    }

    #[track_caller]
    pub(crate) fn assert_not_forked(&self) {
        assert!(
            self.process.is_current(),
            "this runtime was built before the process forked, and its threads stayed in the \
             parent; build a new one in the child"
        );
    }

    /// Whether places can die.
    #[inline]
    pub(crate) fn is_resilient(&self) -> bool {
        self.config.protocol.is_resilient()
    }

    /// Whether a task that is sent takes a lease on its root.
    #[inline]
    pub(super) fn has_leases(&self) -> bool {
        self.is_resilient() && self.config.rank.is_none()
    }

    /// Makes every place check each task before it runs it, for good.
    pub(super) fn alert(&self) {
        self.sites.iter().for_each(|site| site.pool.alert());
    }

    /// Tells this world from every other that is alive.
    #[inline]
    pub(crate) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

impl Host for World {
    fn pool(&self, place: Place) -> &Pool {
        &self.site(place).pool
    }

    fn pools(&self) -> Box<dyn Iterator<Item = &Pool> + '_> {
        Box::new(self.local_sites().iter().map(|site| &site.pool))
    }

    fn has_mail(&self, place: Place) -> bool {
        !self.site(place).mailbox.is_empty()
    }

    fn read_mail(&self, place: Place) -> usize {
        match self.has_mail(place) {
            true => driver::read_mail(self, self.site(place)),
            false => 0,
        }
    }

    fn listen(&self, place: Place) {
        // A lone place gets no mail.
        if self.config.places > 1 {
            self.site(place).mailbox.listen();
        }
    }

    fn stop_listening(&self, place: Place) {
        if self.config.places > 1 {
            self.site(place).mailbox.stop_listening();
            self.read_mail(place);
        }
    }

    fn poll(&self) {
        self.transport.poll(self);
    }

    fn stop_polling(&self) {
        self.transport.stop_polling();
    }

    fn resume_polling(&self) {
        self.transport.resume_polling();
    }

    fn cancelled(&self, group: &Group) {
        driver::spread_cancellation(self, group);
    }

    fn trade(&self, group: &Group, trade: Trade) {
        driver::trade(self, group, trade);
    }

    unsafe fn end_visit(&self, place: Place, visit: *const Group) {
        // SAFETY: promised by the caller.
        unsafe { driver::end_visit(self, self.site(place), visit) }
    }
}
