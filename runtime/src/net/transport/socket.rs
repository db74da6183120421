//! A TCP socket that counts its bytes, and that a watcher can close under those who use it.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::net::Shutdown;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

/// A TCP stream, and how many bytes have passed each way.
pub(in crate::net) struct Socket {
    stream: Mutex<TcpStream>,
    read: AtomicU64,
    written: AtomicU64,
}

impl Socket {
    pub fn new(stream: TcpStream) -> io::Result<Arc<Self>> {
        stream.set_nodelay(true)?;
        Ok(Arc::new(Self { stream: stream.into(), read: 0.into(), written: 0.into() }))
    }

    fn stream(&self) -> MutexGuard<'_, TcpStream> {
        self.stream.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// How many bytes have been read.
    pub fn read(&self) -> u64 {
        self.read.load(Relaxed)
    }

    /// How many bytes have been written.
    pub fn written(&self) -> u64 {
        self.written.load(Relaxed)
    }

    /// How many bytes have come, read or not: HTTP/2 stops reading while a ping waits to be
    /// written.
    pub fn heard(&self) -> u64 {
        self.read() + rustix::io::ioctl_fionread(&*self.stream()).unwrap_or(0)
    }

    /// False once either end has closed it.
    pub fn is_open(&self) -> bool {
        match SockRef::from(&*self.stream()).peek(&mut [MaybeUninit::uninit()]) {
            Ok(waiting) => waiting > 0,
            Err(error) => error.kind() == io::ErrorKind::WouldBlock,
        }
    }

    /// Closes it both ways, which ends whatever waits on it.
    pub fn hang_up(&self) {
        let _ = SockRef::from(&*self.stream()).shutdown(Shutdown::Both);
    }
}

/// The handle through which a socket is read and written.
pub(in crate::net) struct Metered(pub Arc<Socket>);

impl AsyncRead for Metered {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let outcome = Pin::new(&mut *self.0.stream()).poll_read(context, buffer);
        self.0.read.fetch_add((buffer.filled().len() - before) as u64, Relaxed);
        outcome
    }
}

impl AsyncWrite for Metered {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut *self.0.stream()).poll_write_vectored(context, pieces);
        if let Poll::Ready(Ok(count)) = outcome {
            self.0.written.fetch_add(count as u64, Relaxed);
        }
        outcome
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.stream()).poll_shutdown(context)
    }
}
