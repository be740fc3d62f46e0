//! The parent's end of the socket to the child, on which no wait is endless.

use std::{
    io::{self, BufReader, BufWriter, ErrorKind, Read, Write},
    os::unix::net::UnixStream,
    sync::Arc,
    time::{Duration, Instant},
};

use serde::{Serialize, de::DeserializeOwned};

use crate::{Stopper, wire};

/// How often a waiting thread looks at its deadline.
const TICK: Duration = Duration::from_millis(250);

pub(crate) struct Channel(Arc<UnixStream>);

impl Channel {
    /// A channel that `stopper` can cut, and the child's end of it.
    pub fn open(stopper: &Stopper) -> io::Result<(Self, UnixStream)> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_read_timeout(Some(TICK))?;
        ours.set_write_timeout(Some(TICK))?;
        let ours = Arc::new(ours);
        stopper.watch(&ours)?;
        Ok((Self(ours), theirs))
    }

    /// Sends a message and reads the answer, or fails with [`ErrorKind::TimedOut`].
    pub fn exchange<Answer: DeserializeOwned>(
        &self,
        head: &impl Serialize,
        body: &[u8],
        largest_answer: u64,
        patience: Duration,
    ) -> io::Result<(Answer, Vec<u8>)> {
        let socket = TimedSocket { socket: &self.0, start: Instant::now(), patience };
        wire::send(&mut BufWriter::new(socket), head, body)?;
        wire::receive(&mut BufReader::new(socket), largest_answer)
    }
}

#[derive(Clone, Copy)]
struct TimedSocket<'a> {
    socket: &'a UnixStream,
    start: Instant,
    patience: Duration,
}

impl TimedSocket<'_> {
    fn retry(&self, mut call: impl FnMut(&UnixStream) -> io::Result<usize>) -> io::Result<usize> {
        while self.start.elapsed() < self.patience {
            match call(self.socket) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => return result,
            }
        }
        let message = format!("the extractor's process did not answer within {:?}", self.patience);
        Err(io::Error::new(ErrorKind::TimedOut, message))
    }
}

impl Read for TimedSocket<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.retry(|mut socket| socket.read(buffer))
    }
}

impl Write for TimedSocket<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(|mut socket| socket.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
