//! The child process, as its parent holds it.

use std::{
    env,
    io::{self, Read},
    os::{fd::OwnedFd, unix::process::CommandExt},
    path::PathBuf,
    process::{self, Command},
    sync::mpsc::{self, Receiver},
    thread,
    time::Duration,
};

use crate::{ARGUMENT, Stopper, channel::Channel, death::Death};

/// The child's name in a list of processes.
pub(crate) const NAME: &str = "lcc";

/// How much of the end of the child's standard error is kept.
const LAST_WORDS: usize = 1024;

/// A running child. Dropping it kills and reaps the process.
pub(crate) struct Child {
    pub channel: Channel,
    process: process::Child,
    last_words: Receiver<String>,
}

impl Child {
    pub fn spawn(stopper: &Stopper) -> io::Result<Self> {
        let (channel, socket) = Channel::open(stopper)?;
        let (errors, stderr) = io::pipe()?;
        let (sender, last_words) = mpsc::sync_channel(1);
        thread::Builder::new()
            .name("extractor-err".into())
            .spawn(move || sender.send(tail_of(errors)))?;

        let process = Command::new(running_program()?)
            .arg0(NAME)
            .arg(ARGUMENT)
            .env_clear()
            // In a group of its own, it does not get the terminal's Ctrl-C.
            .process_group(0)
            .stdin(OwnedFd::from(socket.try_clone()?))
            .stdout(OwnedFd::from(socket))
            .stderr(stderr)
            .spawn()?;
        Ok(Self { channel, process, last_words })
    }

    pub fn has_exited(&mut self) -> bool {
        !matches!(self.process.try_wait(), Ok(None))
    }

    /// Reaps a child that has closed its socket, and says how it died.
    pub fn reap(mut self) -> io::Result<Death> {
        // A process that is already dying keeps its own status.
        self.process.kill()?;
        let status = self.process.wait()?;
        let last_words =
            self.last_words.recv_timeout(Duration::from_secs(10)).map_err(io::Error::other)?;
        Ok(Death { status, last_words })
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        // These fail only if the process has been reaped.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// A path to this program. On Linux it leads there even after an upgrade has replaced the file.
fn running_program() -> io::Result<PathBuf> {
    let link = PathBuf::from("/proc/self/exe");
    if cfg!(target_os = "linux") && link.exists() { Ok(link) } else { env::current_exe() }
}

/// Reads `stream` to its end, and returns the last of it.
fn tail_of(mut stream: impl Read) -> String {
    let mut tail = Vec::new();
    while let Ok(1..) = stream.by_ref().take(LAST_WORDS as u64).read_to_end(&mut tail) {
        tail.drain(..tail.len().saturating_sub(LAST_WORDS));
    }
    String::from_utf8_lossy(&tail).into_owned()
}
