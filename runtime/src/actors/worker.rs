//! The Worker: takes two shares and returns their product. It may be curious, and keep them.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorContext, Context, Handler, ResponseActFuture, WrapFuture};
use futures_util::TryStreamExt;
use sdmm_algebra::{Matrix, Scalar};
use sdmm_phases::online::{Assembly, View};
use tokio::sync::Semaphore;

use super::link::{Dismiss, Greet, RevealView, Work, WorkerFault};
use crate::compute::Compute;

const SLOW_DELAY: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Behaviour {
    #[default]
    Honest,
    /// Answers five seconds late.
    Slow,
    /// Takes its shares and fails.
    Dead,
    /// Gets one entry wrong.
    Lying,
}

#[derive(Clone)]
pub(crate) struct Worker {
    pub number: usize,
    pub compute: Compute,
    pub threads: usize,
    /// Shared by the workers of one process, to bound the shares that exist at once.
    pub seats: Arc<Semaphore>,
    pub behaviour: Behaviour,
    /// Present if it is curious.
    pub view: Option<Rc<RefCell<Option<View>>>>,
}

impl Actor for Worker {
    type Context = Context<Self>;
}

impl Worker {
    async fn work(
        self,
        Work { assignment, mut shares, hold }: Work,
    ) -> Result<Matrix, WorkerFault> {
        let seat = self.seats.acquire().await;
        let mut assembly = Assembly::for_shares(assignment.field, assignment.block);
        while let Some(chunk) = shares.try_next().await? {
            assembly.push(&chunk)?;
        }
        drop(shares);
        let failed = |_| WorkerFault::new("failed while multiplying");
        let (view, hold) = self
            .compute
            .run("Worker", move || (assembly.finish_shares(), hold))
            .await
            .map_err(failed)?;
        let (view, threads) = (view?, self.threads);
        if let Some(kept) = &self.view {
            kept.replace(Some(view.clone()));
        }
        let multiply = move || {
            let _hold = hold;
            view.a.multiply(&view.b, threads)
        };
        let mut answer = self.compute.run("Worker", multiply).await.map_err(failed)?;
        drop(seat);
        match self.behaviour {
            Behaviour::Honest => {}
            Behaviour::Slow => tokio::time::sleep(SLOW_DELAY).await,
            Behaviour::Dead => return Err(WorkerFault::new("died before answering")),
            Behaviour::Lying => {
                answer.set(0, 0, assignment.field.add(answer.get(0, 0), Scalar::ONE))
            }
        }
        Ok(answer)
    }
}

impl Handler<Greet> for Worker {
    type Result = Result<Vec<u8>, WorkerFault>;

    fn handle(&mut self, _: Greet, _: &mut Context<Self>) -> Self::Result {
        Ok(self.number.to_le_bytes().into())
    }
}

impl Handler<Work> for Worker {
    type Result = ResponseActFuture<Self, Result<Matrix, WorkerFault>>;

    fn handle(&mut self, work: Work, _: &mut Context<Self>) -> Self::Result {
        Box::pin(self.clone().work(work).into_actor(self))
    }
}

impl Handler<RevealView> for Worker {
    type Result = Option<View>;

    fn handle(&mut self, _: RevealView, _: &mut Context<Self>) -> Self::Result {
        self.view.as_ref()?.take()
    }
}

impl Handler<Dismiss> for Worker {
    type Result = ();

    fn handle(&mut self, _: Dismiss, context: &mut Context<Self>) {
        context.stop();
    }
}
