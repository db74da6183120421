//! How slow a user may be. Bytes are timed and not messages, of which one may take minutes.

use std::time::Duration;

use tokio::time::sleep;
use tonic::Status;

use crate::net::transport::pulse;
use crate::net::transport::socket::Socket;

/// The fewest bytes a second that a user must move to keep its job.
const LEAST_RATE: f64 = 1000.0;

/// How strictly a transfer is held to the least rate.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    /// What the user sends is never behind the least rate by the idle time.
    Steady,
    /// The least rate holds only since the start, if the user shows signs of life. An answer drains
    /// from buffers out of the worker's sight, and placed shares go in step with other workers'.
    OnAverage,
    /// The user need only show signs of life, as while they wait their turn at other workers.
    Waiting,
}

impl Pace {
    /// Runs a transfer, unless the user falls behind.
    pub async fn keep<T>(
        self,
        socket: &Socket,
        idle: Duration,
        transfer: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        tokio::select! {
            biased;
            outcome = transfer => outcome,
            () = self.until_behind(socket, idle) => Err(Status::deadline_exceeded(
                "the user fell silent, or below 1 kB/s, for longer than the worker's idle timeout",
            )),
        }
    }

    /// Returns when the user has been silent for the idle time, or has used up the time that their
    /// bytes have earned.
    async fn until_behind(self, socket: &Socket, idle: Duration) {
        let sent = || if self == Self::Steady { 0 } else { socket.written() };
        let tick = pulse::interval(idle);
        let mut before = socket.read() + sent();
        let most = if self == Self::Steady { idle } else { Duration::MAX };
        let mut credit = idle;
        let mut silence = Duration::ZERO;
        while (self == Self::Waiting || !credit.is_zero()) && silence < idle {
            sleep(tick).await;
            let moved = (socket.heard() + sent()).saturating_sub(before);
            before += moved;
            let earned = Duration::from_secs_f64(moved as f64 / LEAST_RATE);
            credit = (credit + earned).saturating_sub(tick).min(most);
            silence = if moved > 0 { Duration::ZERO } else { silence + tick };
        }
    }
}
