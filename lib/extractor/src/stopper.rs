//! Interrupts an extractor from another thread.

use std::{
    io::{self, ErrorKind},
    net::Shutdown,
    os::unix::net::UnixStream,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;

/// Stops the [`Extractor`](crate::Extractor) that it came from.
#[derive(Debug, Clone)]
pub struct Stopper(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    stopped: bool,
    /// The socket to the current child.
    socket: Weak<UnixStream>,
}

impl Stopper {
    pub(crate) fn new() -> Self {
        Self(Arc::default())
    }

    /// Makes a running extraction, and every later one, fail with [`ErrorKind::Interrupted`].
    pub fn stop(&self) {
        let mut state = self.0.lock();
        state.stopped = true;
        if let Some(socket) = state.socket.upgrade() {
            // This wakes a thread that waits on the socket. It fails only if the child has gone,
            // which wakes that thread too.
            let _ = socket.shutdown(Shutdown::Both);
        }
    }

    /// Fails after a stop.
    pub(crate) fn check(&self) -> io::Result<()> {
        if self.0.lock().stopped {
            return Err(io::Error::new(ErrorKind::Interrupted, "the extractor was stopped"));
        }
        Ok(())
    }

    /// Has a later stop shut `socket` down. Fails after an earlier one.
    pub(crate) fn watch(&self, socket: &Arc<UnixStream>) -> io::Result<()> {
        self.0.lock().socket = Arc::downgrade(socket);
        self.check()
    }
}
