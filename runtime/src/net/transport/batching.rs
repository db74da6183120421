//! One write for a small call. HTTP/2 flushes its headers, its data and its end apart, and each
//! write costs a system call here and a wake-up there.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// The most bytes that are held back after the other end was last heard. More are no small call,
/// and go straight through, since holding is a copy.
const MOST_HELD: usize = 1 << 17;

/// Holds small writes until the connection's task has had a turn without adding to them. That task
/// starts each turn by reading, so they are sent from there.
pub(in crate::net) struct Batched<T> {
    inner: T,
    held: BytesMut,
    /// The bytes offered for writing since something was last read.
    unanswered: usize,
    /// Whether more has been held since the task's last turn.
    has_grown: bool,
    /// Whether something has been written and not yet flushed.
    owes_flush: bool,
}

impl<T: AsyncWrite + Unpin> Batched<T> {
    pub fn new(inner: T) -> Self {
        Self { inner, held: BytesMut::new(), unanswered: 0, has_grown: false, owes_flush: false }
    }

    /// Writes all that is held.
    fn poll_release(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.held.is_empty() {
            match ready!(Pin::new(&mut self.inner).poll_write(context, &self.held))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => self.held.advance(count),
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncRead + AsyncWrite + Unpin> AsyncRead for Batched<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if std::mem::take(&mut self.has_grown) {
            context.waker().wake_by_ref();
        } else if self.owes_flush && self.poll_release(context)?.is_ready() {
            self.owes_flush = Pin::new(&mut self.inner).poll_flush(context)?.is_pending();
        }
        ready!(Pin::new(&mut self.inner).poll_read(context, buffer))?;
        self.unanswered = self.held.len();
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Batched<T> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let count = pieces.iter().map(|piece| piece.len()).sum();
        self.unanswered = self.unanswered.saturating_add(count);
        if self.unanswered > MOST_HELD {
            ready!(self.poll_release(context))?;
            return Pin::new(&mut self.inner).poll_write_vectored(context, pieces);
        }
        pieces.iter().for_each(|piece| self.held.extend_from_slice(piece));
        self.has_grown = true;
        self.owes_flush = true;
        context.waker().wake_by_ref();
        Poll::Ready(Ok(count))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.held.is_empty() {
            return Poll::Ready(Ok(()));
        }
        Pin::new(&mut self.inner).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_release(context))?;
        Pin::new(&mut self.inner).poll_shutdown(context)
    }
}
