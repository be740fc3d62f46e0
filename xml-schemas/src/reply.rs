//! What the cache answers: `init_accepted`, `init_rejected` and `set_result`.

use lcc_model::{Code, FullSetReason, ProviderStatus, Refusal, UrlError, Usage};

use crate::request::{Dialect, entry};
use crate::tokenizer::{Token, Tokenizer};
use crate::{Error, MAX_TOKEN, tag::Tag};

/// The most bytes of a status that are held. Errors beyond them still count in its `error_count`.
const MAX_STATUS: usize = 32 << 20;
/// The most prefixes of a status that are held.
const MAX_PREFIXES: usize = 10_000;

/// One thing that the cache has said. All but `UrlError` are given at the end of their message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    InitAccepted(ProviderStatus),
    InitRejected(Refusal),
    /// An entry of the set was rejected.
    UrlError(UrlError),
    /// The set is stored. `unlisted_errors` counts the rejected entries that the reply did not
    /// name.
    SetAccepted {
        received: u64,
        unlisted_errors: u64,
        warning: Option<String>,
    },
    SetRejected(Refusal),
}

/// Reads replies from bytes, however they are split. After an error, the stream is unusable.
#[derive(Default)]
pub struct ReplyReader {
    tokens: Tokenizer,
    message: Message,
}

/// What has been read of the current message.
#[derive(Default)]
struct Message {
    /// What the root's end tag will give.
    reply: Option<Reply>,
    /// The open element whose text is being gathered, with its depth.
    leaf: Option<(usize, Leaf)>,
    text: String,
    /// Roughly the bytes that the status takes so far.
    status_size: usize,
    /// True if the URLs that follow are being retried, and have not been given up.
    lists_retries: bool,
}

/// An element whose text matters, with what its attributes said.
enum Leaf {
    /// A media type that the cache accepts.
    Mime,
    /// Why `init` was rejected.
    Reason(Code),
    SetRejected(Code),
    Url(Box<UrlError>),
}

impl ReplyReader {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds bytes. Memory stays bounded if [`Self::read`] is called until `None` in between.
    pub fn feed(&mut self, bytes: &[u8]) {
        self.tokens.feed(bytes);
    }

    /// Whether the stream could end here without cutting a message off.
    pub fn is_between_messages(&self) -> bool {
        self.tokens.is_between_messages()
    }

    /// The next reply, or `None` if more bytes are needed.
    pub fn read(&mut self) -> Result<Option<Reply>, Error> {
        while let Some(token) = self.tokens.next()? {
            let message = &mut self.message;
            match token {
                Token::Start { depth } => message.start(&self.tokens.tag(), depth)?,
                Token::Text { .. } if message.leaf.is_none() => {}
                Token::Text { .. } if message.text.len() > MAX_TOKEN => {
                    return Err(self.tokens.too_large("an element's text is over 64 KiB"));
                }
                Token::Text { .. } => message.text.push_str(self.tokens.text()),
                Token::End { depth: 0 } => {
                    let reply = std::mem::take(message).reply;
                    let missing = || self.tokens.malformed("the reply gives no outcome");
                    return reply.ok_or_else(missing).map(Some);
                }
                Token::End { depth } => {
                    let reply = message.end(depth).map_err(|cause| self.tokens.malformed(cause))?;
                    if reply.is_some() {
                        return Ok(reply);
                    }
                }
            }
        }
        Ok(None)
    }
}

impl Message {
    /// Takes in a start tag. Unknown elements are ignored, so that the protocol can grow.
    fn start(&mut self, tag: &Tag, depth: usize) -> Result<(), Error> {
        let code = || tag.required("code").map(Code);
        let usage = || Ok(Usage { used: tag.required("used")?, free: tag.required("free")? });
        let status = match &mut self.reply {
            Some(Reply::InitAccepted(status)) => Some(status),
            _ => None,
        };
        match (depth, tag.name(), status) {
            (0, "init_accepted", _) => {
                self.reply = Some(Reply::InitAccepted(ProviderStatus::default()));
            }
            (0, "init_rejected" | "set_result", _) => {}
            (0, ..) => return Err(tag.error("this is no reply of the provider protocol")),
            (1, "reason", None) => self.leaf = Some((depth, Leaf::Reason(code()?))),
            (1, "set_rejected", None) => self.leaf = Some((depth, Leaf::SetRejected(code()?))),
            (1, "set_accepted", None) => {
                self.reply = Some(Reply::SetAccepted {
                    received: tag.required("received")?,
                    unlisted_errors: tag.optional("unlisted_errors")?.unwrap_or(0),
                    warning: tag.get("warning")?.map(Into::into),
                });
            }
            (2, "url", None) | (3, "url", Some(_)) => {
                let error = UrlError {
                    url: tag.get("url")?.unwrap_or_default().into_owned(),
                    refusal: Refusal::new(code()?, ""),
                    entry: entry(tag, Dialect::Current, &mut Default::default())?,
                };
                self.leaf = Some((depth, Leaf::Url(Box::new(error))));
            }
            (2, list @ ("errors" | "retrying"), Some(_)) => self.lists_retries = list == "retrying",
            (1, "mime", Some(_)) => self.leaf = Some((depth, Leaf::Mime)),
            (1, "connect_info", Some(status)) => {
                status.seq = tag.required("seq")?;
                status.last_ip = tag.optional("lastConnectIP")?;
            }
            (1, "prefix", Some(status)) if status.prefixes.len() < MAX_PREFIXES => {
                status.prefixes.push(tag.required("url")?);
            }
            (2, "files", Some(status)) => {
                (status.files, status.files_within) = (usage()?, tag.optional("within")?);
                status.has_sample = tag.optional("has_sample")?;
            }
            (2, "space", Some(status)) => status.space = usage()?,
            (2, "fullset", Some(status)) => {
                status.full_sets_allowed = tag.required("allowed")?;
                // A reason that is missing or new must not hide the request.
                let reason = tag.get("reason")?.and_then(|reason| reason.parse().ok());
                status.full_set_wanted = (tag.get("wanted")?.as_deref() == Some("yes"))
                    .then(|| reason.unwrap_or(FullSetReason::OldFiles));
            }
            (1, "processing_status", Some(status)) => {
                status.error_count = tag.required("errors")?;
                status.last_error = tag.optional("last_error")?.unwrap_or(0);
                status.processing = tag.required("processing")?;
                status.held = tag.optional("held")?.unwrap_or(0);
                status.paused = tag.get("paused")?.map(Into::into);
            }
            _ => {}
        }
        tag.check_attributes()
    }

    /// Takes in an end tag below the root. Gives a reply if the element was a set's rejected entry.
    fn end(&mut self, depth: usize) -> Result<Option<Reply>, lcc_model::Invalid> {
        let Some((_, leaf)) = self.leaf.take_if(|(at, _)| *at == depth) else { return Ok(None) };
        let text = std::mem::take(&mut self.text).trim().to_owned();
        self.status_size += text.len() + size_of::<UrlError>();
        match (leaf, &mut self.reply) {
            (Leaf::Reason(code), reply) => {
                *reply = Some(Reply::InitRejected(Refusal::new(code, text)));
            }
            (Leaf::SetRejected(code), reply) => {
                *reply = Some(Reply::SetRejected(Refusal::new(code, text)));
            }
            (Leaf::Mime, Some(Reply::InitAccepted(status))) if self.status_size <= MAX_STATUS => {
                status.accepted.push(text.parse()?);
            }
            (Leaf::Mime, _) => {}
            (Leaf::Url(mut error), reply) => {
                error.refusal.reason = text;
                let Some(Reply::InitAccepted(status)) = reply else {
                    return Ok(Some(Reply::UrlError(*error)));
                };
                let attributes = error.entry.attributes().map(|(_, value)| value.len());
                self.status_size += error.url.len() + attributes.sum::<usize>();
                if self.status_size <= MAX_STATUS {
                    let ProviderStatus { errors, retrying, .. } = status;
                    if self.lists_retries { retrying } else { errors }.push(*error);
                }
            }
        }
        Ok(None)
    }
}
