//! Reading the provider protocol's XML from a stream, and writing replies while doing so.

use std::{io, time::Duration};

use lcc_catalog::Provider;
use lcc_model::{Code, Refusal, UrlError, units};
use lcc_xml_schemas::{Request, RequestReader, SetStart, write};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

use crate::submission::{Receipt, warn_of_unknown};
use crate::{Intake, outbox::Outbox};

/// A provider's XML messages coming in, and the replies going out.
pub struct XmlStream<R, W> {
    input: R,
    /// Where replies go while the request is read. `None` where the reply cannot begin before the
    /// request has ended, as in HTTP.
    output: Option<W>,
    pub outbox: Outbox,
    reader: RequestReader,
    buffer: Vec<u8>,
    idle_timeout: Duration,
}

/// The refusal of a message that breaks the protocol.
pub fn malformed(reason: &str) -> Refusal {
    Refusal::new(Code::MALFORMED, reason)
}

/// Waits for a read, but no longer than a client may be silent.
pub async fn within_idle_timeout<T>(
    limit: Duration,
    read: impl Future<Output = io::Result<T>>,
) -> Result<T, Refusal> {
    let late = |_| {
        let reason = format!("nothing came for {} (intake.idle_timeout)", units::duration(limit));
        Refusal::new(Code::TIMED_OUT, reason)
    };
    let broken =
        |error| malformed(&format!("the message was cut off, and changed nothing: {error}"));
    timeout(limit, read).await.map_err(late)?.map_err(broken)
}

impl<R: AsyncRead + Unpin, W: AsyncWrite + Unpin> XmlStream<R, W> {
    pub fn new(input: R, output: Option<W>, idle_timeout: Duration) -> Self {
        // The buffer is small at first, since many connections never send anything.
        let buffer = Vec::with_capacity(1024);
        Self {
            input,
            output,
            outbox: Outbox::default(),
            reader: RequestReader::new(),
            buffer,
            idle_timeout,
        }
    }

    pub fn into_parts(self) -> (R, Option<W>, Outbox) {
        (self.input, self.output, self.outbox)
    }

    /// Adds the text that `write` writes to the reply.
    pub fn reply(&mut self, write: impl FnOnce(&mut String)) {
        let mut text = String::new();
        write(&mut text);
        self.outbox.push(&text);
    }

    /// The next message or entry. `None` if the client ended the stream between two messages.
    pub async fn next(&mut self) -> Result<Option<Request>, Refusal> {
        let idle_timeout = self.idle_timeout;
        loop {
            if let Some(request) = self.reader.read().map_err(|error| error.refusal())? {
                return Ok(Some(request));
            }
            // A connection that breaks has ended, like one that is closed.
            let fill = async { Ok(self.fill().await.unwrap_or(0)) };
            match within_idle_timeout(idle_timeout, fill).await? {
                1.. => self.reader.feed(&self.buffer),
                0 if self.reader.is_between_messages() => return Ok(None),
                0 => {
                    return Err(malformed(
                        "the message was cut off before its end tag, and changed nothing",
                    ));
                }
            }
        }
    }

    /// Waits for input, and meanwhile sends as much of the reply as the client will take.
    async fn fill(&mut self) -> io::Result<usize> {
        let was_full = self.buffer.len() == self.buffer.capacity();
        self.buffer.clear();
        self.buffer.reserve(if was_full { 16 << 10 } else { 0 });
        while let Some(output) = &mut self.output {
            let front = self.outbox.front();
            let send = async {
                if front.is_empty() {
                    output.flush().await.map(|()| 0)
                } else {
                    output.write(front).await
                }
            };
            tokio::select! {
                biased;
                sent = send => match sent {
                    Ok(0) => break,
                    Ok(sent) => self.outbox.advance(sent),
                    // A client that has gone may still have sent a whole set.
                    Err(_) => self.output = None,
                },
                read = self.input.read_buf(&mut self.buffer) => return read,
            }
        }
        self.input.read_buf(&mut self.buffer).await
    }

    /// Reads the rest of a set and commits it, writing the `set_result` as it goes.
    pub async fn take_set(
        &mut self,
        intake: &Intake,
        provider: &Provider,
        mut start: SetStart,
        is_legacy: bool,
    ) -> Result<(), Refusal> {
        if is_legacy && start.url_prefix.is_none() {
            // The 2002 dialect leaves it to the provider's prefix.
            start.url_prefix = provider.scope.0.first().map(ToString::to_string);
        }
        self.reply(write::result_start);
        let receipt = self.take_entries(intake, provider, start).await;
        let unlisted = self.outbox.unlisted;
        match receipt {
            Ok(Receipt { received, mut warnings, .. }) => {
                warnings.extend(warn_of_unknown(self.reader.unknown_names()));
                self.reply(|out| write::result_accepted(out, received, unlisted, &warnings));
                Ok(())
            }
            Err(refusal) => {
                intake.note_rejected(provider.id, &refusal);
                self.reply(|out| write::result_rejected(out, &refusal));
                Err(refusal)
            }
        }
    }

    /// Answers with a `set_result` where no set has begun.
    pub fn reject_set(&mut self, refusal: &Refusal) {
        self.reply(write::result_start);
        self.reply(|out| write::result_rejected(out, refusal));
    }

    /// Submits the set's entries up to its end tag.
    async fn take_entries(
        &mut self,
        intake: &Intake,
        provider: &Provider,
        start: SetStart,
    ) -> Result<Receipt, Refusal> {
        let mut submission = intake.begin_set(provider, start)?;
        loop {
            match self.next().await? {
                Some(Request::Url(entry)) => {
                    if let Some(error) = submission.offer(&entry).await? {
                        self.report(intake, provider, &error).await;
                    }
                }
                Some(Request::SetEnd) => break,
                _ => return Err(malformed("a set holds only url elements")),
            }
        }
        let receipt = submission.commit().await?;
        for error in &receipt.refused {
            self.report(intake, provider, error).await;
        }
        Ok(receipt)
    }

    /// Adds a rejected entry to the reply.
    async fn report(&mut self, intake: &Intake, provider: &Provider, error: &UrlError) {
        let mut text = String::new();
        write::url_error(&mut text, error);
        self.outbox.push_error(&text, &intake.spool, provider.id).await;
    }
}
