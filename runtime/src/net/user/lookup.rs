//! Looking up a host's name on a thread that nothing waits for. Tokio would wait for its own at
//! the end, and so hold up a finished job for the sake of a spare.

use std::cell::RefCell;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};

use futures_util::FutureExt;
use futures_util::future::Shared;
use tokio::sync::oneshot;

use super::connection::unreachable;
use crate::actors::link::WorkerFault;

type Found = Result<Vec<SocketAddr>, WorkerFault>;

/// The lookup of one name. Only one runs at a time, however many jobs ask meanwhile.
#[derive(Default)]
pub(super) struct Lookup(RefCell<Option<Shared<oneshot::Receiver<Found>>>>);

impl Lookup {
    /// Returns the addresses of HOST:PORT.
    pub async fn find(&self, address: &str) -> Found {
        if let Ok(numeric) = address.parse() {
            return Ok(vec![numeric]);
        }
        let address = address.to_owned();
        self.share(move || address.to_socket_addrs().map(Iterator::collect)).await
    }

    /// Joins the lookup that is running, or else starts this one.
    async fn share(
        &self,
        look_up: impl FnOnce() -> io::Result<Vec<SocketAddr>> + Send + 'static,
    ) -> Found {
        let running = self.0.take().filter(|last| last.clone().now_or_never().is_none());
        let found = running.unwrap_or_else(|| {
            let (reply, found) = oneshot::channel();
            let run = move || reply.send(look_up().map_err(unreachable));
            let _ = std::thread::Builder::new().name("sdmm-lookup".into()).spawn(run);
            found.shared()
        });
        self.0.replace(Some(found.clone()));
        found.await.map_err(|_| unreachable("no thread could look up its name"))?
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::Host;

    #[test]
    fn a_lookup_that_hangs_is_not_repeated_and_does_not_hold_up_the_end() {
        let (started, starts) = std::sync::mpsc::channel();
        let (release, hang) = crossbeam_channel::bounded::<()>(0);
        let ask = async move || {
            let lookup = Lookup::default();
            for (started, hang) in vec![(started, hang); 3] {
                let look_up = move || {
                    started.send(()).unwrap();
                    let _ = hang.recv();
                    Ok(vec![])
                };
                assert!(lookup.share(look_up).now_or_never().is_none());
            }
            Ok(())
        };
        Host::start().unwrap().call("User", None, ask).unwrap();
        drop(release);
        assert_eq!(starts.iter().count(), 1);
    }
}
