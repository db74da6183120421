//! The connections that a client keeps between jobs, to the workers of all its clusters.

use std::collections::HashMap;
use std::rc::Rc;

use actix::Actor;

use super::cluster::Cluster;
use super::remote_worker::RemoteWorker;
use super::route::Route;
use crate::actors::link::Link;

/// The route to each worker, by a digest of its address and the certificates of both ends.
#[derive(Default)]
pub(crate) struct Connections(HashMap<[u8; 32], Rc<Route>>);

impl Connections {
    /// Starts an actor that stands for one worker in one job. With `keep_view`, it keeps a copy of
    /// all that it sends.
    pub fn link(&mut self, cluster: &Cluster, worker: usize, keep_view: bool) -> Link {
        let new = || Rc::new(Route::new(cluster, worker));
        let route = self.0.entry(cluster.ends(worker)).or_insert_with(new).clone();
        Link::new(RemoteWorker::new(route, keep_view).start())
    }

    /// Closes the connections that have been unused for long.
    pub fn close_unused(&mut self) {
        self.0.retain(|_, route| route.close_unused() || Rc::strong_count(route) > 1);
    }
}
