//! The threads that do the arithmetic and the disk work, so that no event loop does.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crossbeam_channel::{Sender, bounded};
use tokio::sync::{Semaphore, oneshot};

use crate::error::Error;

/// The most tasks that may wait for a thread.
const QUEUE: usize = 64;
/// Work of at most this many multiply-adds takes less time than handing it over and back.
const SHORT_EFFORT: usize = 1 << 17;

type Task = Box<dyn FnOnce() + Send>;

/// A pool of threads behind a bounded crossbeam channel. They end when the last clone is dropped and
/// they finish what they are doing.
#[derive(Clone)]
pub(crate) struct Compute {
    tasks: Sender<Task>,
    /// One permit for each place in the queue, so that an actor waits without blocking its thread.
    places: Arc<Semaphore>,
}

impl Compute {
    pub fn start(threads: usize) -> Result<Self, Error> {
        let (tasks, queue) = bounded::<Task>(QUEUE);
        for _ in 0..threads {
            let queue = queue.clone();
            let serve =
                move || queue.iter().for_each(|task| drop(catch_unwind(AssertUnwindSafe(task))));
            std::thread::Builder::new()
                .name("sdmm-compute".into())
                .spawn(serve)
                .map_err(|error| Error::System("cannot start a thread".into(), error))?;
        }
        Ok(Self { tasks, places: Arc::new(Semaphore::new(QUEUE)) })
    }

    /// Runs `work` for the named actor, unless the result is no longer wanted when its turn comes.
    pub async fn run<T: Send + 'static>(
        &self,
        actor: &'static str,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let place = self.places.clone().acquire_owned().await.map_err(|_| Error::Actor(actor))?;
        let (reply, result) = oneshot::channel();
        let task = move || {
            drop(place);
            if !reply.is_closed() {
                let _ = reply.send(work());
            }
        };
        self.tasks.try_send(Box::new(task)).map_err(|_| Error::Actor(actor))?;
        result.await.map_err(|_| Error::Actor(actor))
    }

    /// As [`Self::run`], but work of few multiply-adds is done here, since handing it over and
    /// back would take longer.
    pub async fn run_if_long<T: Send + 'static>(
        &self,
        actor: &'static str,
        effort: usize,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        if effort > SHORT_EFFORT {
            return self.run(actor, work).await;
        }
        catch_unwind(AssertUnwindSafe(work)).map_err(|_| Error::Actor(actor))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_names_its_actor_and_spares_the_thread() {
        let compute = Compute::start(1).unwrap();
        actix::System::new().block_on(async {
            let failure =
                compute.run("Dealer", || -> u8 { panic!("on purpose") }).await.unwrap_err();
            assert!(failure.to_string().contains("Dealer"));
            let tasks = (0..3 * QUEUE).map(|number| compute.run("User", move || number));
            let results = futures_util::future::try_join_all(tasks).await.unwrap();
            assert_eq!(results, (0..3 * QUEUE).collect::<Vec<_>>());
        });
    }
}
