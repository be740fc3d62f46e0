//! One connection of the tree: XML messages, some with raw bytes after them.

use std::{io, time::Duration};

use lcc_net::Stream;
use lcc_xml_schemas::robot::{Element, ElementReader};
use tokio::io::{
    AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, BufWriter, ReadHalf, WriteHalf,
};
use tokio::sync::mpsc;
use tokio::time::timeout;

/// The longest that a side goes without sending. It sends a ping if it has nothing else.
pub const HEARTBEAT: Duration = Duration::from_secs(2);
/// A side that has sent nothing for this long is taken for dead.
pub const SILENCE_TIMEOUT: Duration = Duration::from_secs(10);
/// The most bytes after one message: enough for the rules of any robots.txt.
const MAX_FRAME_BYTES: usize = 2 << 20;
/// The most bytes of a line that are read before the XML reader sees them.
const LINE_PIECE: u64 = 64 << 10;

/// Why a connection between two processes of the tree ended, or could not be made.
#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("the other side broke the protocol: {0}")]
    Protocol(#[from] lcc_xml_schemas::Error),
    #[error("the other side is silent")]
    Silent,
    #[error("the other side hung up")]
    Closed,
    #[error("it refused: {0}")]
    Refused(String),
}

/// One message: an XML element, and the raw bytes that follow it.
#[derive(Debug)]
pub struct Frame {
    pub element: Element,
    pub bytes: Vec<u8>,
}

impl From<Element> for Frame {
    fn from(element: Element) -> Self {
        Self { element, bytes: Vec::new() }
    }
}

/// The receiving half of a link.
pub struct Inbound {
    stream: BufReader<ReadHalf<Box<dyn Stream>>>,
    reader: ElementReader,
    /// How long to wait for a message or a ping.
    pub read_timeout: Duration,
}

/// The sending half of a link.
pub struct Outbound(BufWriter<WriteHalf<Box<dyn Stream>>>);

pub fn split(stream: Box<dyn Stream>) -> (Inbound, Outbound) {
    let (input, output) = tokio::io::split(stream);
    let inbound = Inbound {
        stream: BufReader::new(input),
        reader: ElementReader::default(),
        read_timeout: SILENCE_TIMEOUT,
    };
    (inbound, Outbound(BufWriter::new(output)))
}

impl Inbound {
    /// The next message that is not a ping. A call that is dropped leaves the link unusable.
    pub async fn next(&mut self) -> Result<Frame, LinkError> {
        loop {
            let frame =
                timeout(self.read_timeout, self.frame()).await.map_err(|_| LinkError::Silent)??;
            if frame.element.name != "ping" {
                return Ok(frame);
            }
        }
    }

    async fn frame(&mut self) -> Result<Frame, LinkError> {
        let mut line = Vec::new();
        let element = loop {
            if let Some(element) = self.reader.read()? {
                break element;
            }
            line.clear();
            if (&mut self.stream).take(LINE_PIECE).read_until(b'\n', &mut line).await? == 0 {
                return Err(LinkError::Closed);
            }
            self.reader.feed(&line);
        };
        let length = element.optional("length")?.unwrap_or(0);
        if length > MAX_FRAME_BYTES {
            return Err(element.error(format_args!("length is over {MAX_FRAME_BYTES}")).into());
        }
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes).await?;
        Ok(Frame { element, bytes })
    }
}

impl Outbound {
    pub async fn send(&mut self, frame: impl Into<Frame>) -> io::Result<()> {
        self.put(frame.into()).await?;
        self.0.flush().await
    }

    async fn put(&mut self, Frame { element, bytes }: Frame) -> io::Result<()> {
        let mut text = String::new();
        element
            .with_some("length", Some(bytes.len()).filter(|length| *length > 0))
            .write(&mut text);
        self.0.write_all(text.as_bytes()).await?;
        self.0.write_all(&bytes).await
    }

    /// Sends `frames` until they end, with a ping in each silence of `heartbeat`.
    pub async fn send_all(
        &mut self,
        mut frames: mpsc::Receiver<Frame>,
        heartbeat: Duration,
    ) -> Result<(), LinkError> {
        loop {
            match timeout(heartbeat, frames.recv()).await {
                Ok(Some(frame)) => self.put(frame).await?,
                Ok(None) => return Ok(self.0.flush().await?),
                Err(_) => self.put(Element::new("ping").into()).await?,
            }
            if frames.is_empty() {
                self.0.flush().await?;
            }
        }
    }
}
