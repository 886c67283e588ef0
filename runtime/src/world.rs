//! The state that all of a runtime's threads share, and its life cycle.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::config::Config;
use crate::deaths::Deaths;
use crate::driver::Driver;
use crate::os::Process;
use crate::place::Place;
use crate::pool::{Monitor, Pool};
use crate::sync::{self, AtomicBool, AtomicUsize, JoinHandle, Mutex};
#[cfg(feature = "mpi")]
use crate::transport::mpi::Cluster;
use crate::transport::{Courier, Direct, Transport};

pub(crate) struct World {
    pub(crate) config: Config,
    pub(crate) process: Process,
    pub(crate) transport: Arc<dyn Transport>,
    /// The transport again, if it leads to other processes. Their sites here only say who is dead.
    #[cfg(feature = "mpi")]
    pub(crate) cluster: Option<Arc<Cluster>>,
    pub(crate) deaths: Deaths,
    sites: Box<[Site]>,
    monitor: Option<Arc<Monitor>>,
    courier: Option<Arc<Courier>>,
    /// The threads of those two.
    services: Mutex<Vec<JoinHandle<()>>>,
}

/// Everything that belongs to one place.
pub(crate) struct Site {
    pub(crate) pool: Pool,
    pub(crate) driver: CachePadded<Driver>,
    /// The deaths and open cancellations: while there are any, each task needs a closer look.
    /// Raised before a task is given up, which then reaches its worker through locks.
    alerts: AtomicUsize,
    /// Set under the lock of place 0's driver, as the store hears of the death. A thread that
    /// hasn't seen it yet is one that the death hasn't reached; the store ignores its reports.
    /// For another rank, it is set under the lock of the wire, which carries all its messages.
    dead: AtomicBool,
}

impl World {
    /// A world with no threads yet.
    pub(crate) fn new(config: Config) -> Arc<Self> {
        Process::watch_forks();
        let monitor = config.detect_blocking.then(|| Arc::new(Monitor::new()));
        let courier = (!config.latency.is_zero()).then(|| Arc::new(Courier::new(config.latency)));
        let transport: Arc<dyn Transport> = match &courier {
            Some(courier) => courier.clone(),
            None => Arc::new(Direct),
        };
        #[cfg(feature = "mpi")]
        let cluster = Cluster::new(&config).map(Arc::new);
        #[cfg(feature = "mpi")]
        let transport = cluster.clone().map_or(transport, |cluster| cluster);
        Arc::new_cyclic(|world| Self {
            sites: (0..config.places)
                .map(Place::new)
                .map(|place| Site {
                    pool: Pool::new(world.clone(), place, &config, monitor.clone()),
                    driver: CachePadded::new(Driver::new(place)),
                    alerts: AtomicUsize::new(0),
                    dead: AtomicBool::new(false),
                })
                .collect(),
            transport,
            #[cfg(feature = "mpi")]
            cluster,
            config,
            process: Process::current(),
            deaths: Deaths::new(),
            monitor,
            courier,
            services: Mutex::new(Vec::new()),
        })
    }

    /// Starts the threads. After an error, `shut_down` ends those that did start.
    pub(crate) fn start(self: &Arc<Self>) -> io::Result<()> {
        self.pools().try_for_each(Pool::start)?;
        let mut services = self.services.lock();
        if let Some(monitor) = &self.monitor {
            services.push(monitor.start(self)?);
        }
        if let Some(courier) = &self.courier {
            services.push(courier.start(self)?);
        }
        Ok(())
    }

    /// Ends and joins every thread but the calling one. No finish may be open.
    pub(crate) fn shut_down(&self) {
        let mut threads = std::mem::take(&mut *self.services.lock());
        if let Some(monitor) = &self.monitor {
            monitor.stop();
        }
        if let Some(courier) = &self.courier {
            courier.stop();
        }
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

    pub(crate) fn sites(&self) -> &[Site] {
        &self.sites
    }

    /// The sites of the places that are in this process.
    pub(crate) fn local_sites(&self) -> &[Site] {
        match self.config.rank() {
            Some(rank) => std::slice::from_ref(self.site(rank)),
            None => &self.sites,
        }
    }

    pub(crate) fn pools(&self) -> impl Iterator<Item = &Pool> {
        self.local_sites().iter().map(|site| &site.pool)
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

    /// Takes in what other processes have sent. Only a thread with nothing else to do calls this.
    #[inline]
    pub(crate) fn poll(&self) {
        #[cfg(feature = "mpi")]
        if let Some(cluster) = &self.cluster {
            cluster.poll(self);
        }
    }

    /// How long a thread that would poll for `usual` in one process does so here.
    ///
    /// Another rank's message cannot wake a thread, so once it sleeps, another must poll for it.
    #[inline]
    pub(crate) fn patience(&self, usual: Duration) -> Duration {
        match self.config.rank() {
            Some(_) => usual.max(Duration::from_micros(100)),
            None => usual,
        }
    }

    /// Whether a task that is sent takes a lease on its root.
    #[inline]
    pub(crate) fn has_leases(&self) -> bool {
        self.is_resilient() && self.config.rank().is_none()
    }

    /// Makes every place check each task before it runs it.
    pub(crate) fn alert(&self) {
        for site in &self.sites {
            site.alerts.fetch_add(1, Relaxed);
        }
    }

    /// Undoes one `alert`.
    pub(crate) fn end_alert(&self) {
        for site in &self.sites {
            site.alerts.fetch_sub(1, Relaxed);
        }
    }

    /// Tells this world from every other that is alive.
    #[inline]
    pub(crate) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

impl Site {
    #[inline]
    pub(crate) fn is_alert(&self) -> bool {
        self.alerts.load(Relaxed) != 0
    }

    #[inline]
    pub(crate) fn is_dead(&self) -> bool {
        self.dead.load(Relaxed)
    }

    /// Returns whether the place was alive.
    pub(crate) fn mark_dead(&self) -> bool {
        !self.dead.swap(true, Relaxed)
    }
}
