//! The state that all of a runtime's threads share, and its life cycle.

use std::any::Any;
use std::sync::{Arc, OnceLock};
use std::{io, mem, ptr, slice};

use crossbeam_utils::CachePadded;

use super::deaths::Deaths;
use super::driver::{self, Driver};
use super::jobs::Jobs;
use super::transport::{Mailbox, Transport};
use crate::base::config::Config;
use crate::base::os::Process;
use crate::base::place::Place;
use crate::base::sync::{self, JoinHandle, Mutex};
use crate::scheduler::{Group, Host, Monitor, Pool, Trade, Worker};

pub(crate) struct World {
    pub(crate) config: Config,
    pub(crate) process: Process,
    pub(crate) transport: Box<dyn Transport>,
    pub(crate) deaths: Deaths,
    pub(crate) jobs: Jobs,
    /// That of a place in another process only says whether it is dead.
    sites: Box<[Site]>,
    monitor: Arc<Monitor>,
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
        Arc::<Self>::new_cyclic(|world| Self {
            sites: (0..config.places)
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
    pub(crate) fn site(&self, place: Place) -> &Site {
        match self.sites.get(place.index()) {
            Some(site) => site,
            None => place.out_of_range(self.sites.len()),
        }
    }

    /// The sites of the places that are in this process.
    pub(super) fn local_sites(&self) -> &[Site] {
        match self.config.rank {
            Some(rank) => slice::from_ref(self.site(rank)),
            None => &self.sites,
        }
    }

    /// A place is marked under the lock of place 0's driver, as the store hears of the death, so
    /// the store ignores the reports of a thread that hasn't seen it. One in another process is
    /// marked under the lock of the transport that carries all its messages.
    #[inline]
    #[track_caller]
    pub(crate) fn is_dead(&self, place: Place) -> bool {
        self.site(place).pool.is_dead()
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
        if self.sites.len() > 1 {
            self.site(place).mailbox.listen();
        }
    }

    fn stop_listening(&self, place: Place) {
        if self.sites.len() > 1 {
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
