//! What a provider sends: `init` and `set`, or the 2002 dialect's `notify`, which holds both.

use lcc_model::{Entry, Secret, SetKind};

use crate::tokenizer::{Token, Tokenizer};
use crate::{Error, tag::Tag};

#[derive(Debug)]
pub struct Init {
    pub id: String,
    pub password: Secret,
    /// That of the last status that the client read.
    pub last_error: Option<u64>,
    pub legacy: bool,
}

/// `legacy` marks the 2002 dialect, whose client expects no answer to its `init`.
#[derive(Debug)]
pub enum Request {
    Init(Init),
    SetStart {
        kind: SetKind,
        url_prefix: Option<String>,
        legacy: bool,
    },
    Url(Entry),
    /// The message's root has ended, so the set is whole.
    SetEnd,
}

/// Reads requests from bytes, however they are split. After an error, the stream is unusable.
#[derive(Default)]
pub struct RequestReader {
    tokens: Tokenizer,
    message: Message,
}

#[derive(Default)]
struct Message {
    legacy: bool,
    inside: Inside,
    init: Option<Init>,
    has_init: bool,
    has_set: bool,
}

#[derive(Default, Clone, Copy, PartialEq)]
enum Inside {
    #[default]
    Neither,
    Init,
    Set(SetKind),
}

impl RequestReader {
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

    /// The next request, or `None` if more bytes are needed.
    pub fn read(&mut self) -> Result<Option<Request>, Error> {
        while let Some(token) = self.tokens.next()? {
            let request = match token {
                Token::Start { depth } => self.message.start(self.tokens.tag(), depth)?,
                Token::End { depth } => {
                    self.message.end(depth).map_err(|cause| self.tokens.malformed(cause))?
                }
                Token::Text { depth } if self.message.is_full_set_child(depth) => {
                    return Err(self.tokens.malformed(ONLY_URLS));
                }
                Token::Text { .. } => None,
            };
            if request.is_some() {
                return Ok(request);
            }
        }
        Ok(None)
    }
}

const ONLY_URLS: &str =
    "a full set holds only <url> elements, since whatever it does not list is removed";

impl Message {
    /// The depth of `init` and `set`.
    fn top(&self) -> usize {
        usize::from(self.legacy)
    }

    fn is_full_set_child(&self, depth: usize) -> bool {
        self.inside == Inside::Set(SetKind::Full) && depth == self.top() + 1
    }

    fn start(&mut self, tag: Tag, depth: usize) -> Result<Option<Request>, Error> {
        let tag = tag.with_bare_ampersands(self.legacy);
        match (self.inside, depth - self.top(), tag.name()) {
            (Inside::Set(_), 1, "url") => return Ok(Some(Request::Url(entry(&tag, self.legacy)?))),
            (Inside::Set(SetKind::Full), 1, _) => return Err(tag.error(ONLY_URLS)),
            (Inside::Set(_), _, "url") => return Err(tag.error("it must be a child of <set>")),
            (_, 0, "set") if self.has_set => return Err(tag.error("a message holds one set")),
            (_, 0, "set") => return self.start_set(&tag).map(Some),
            (_, 0, "init") if self.has_init || self.has_set => {
                return Err(tag.error("it must come once, before the set"));
            }
            (_, 0, "init") => (self.inside, self.has_init) = (Inside::Init, true),
            (_, _, "notify") if depth == 0 => self.legacy = true,
            _ if depth == 0 => return Err(tag.error("expected <lococa:init> or <lococa:set>")),
            (Inside::Init, 1, "provider") => {
                let password = tag.get("passwd")?.or(tag.get("password")?);
                let password = password.ok_or_else(|| tag.error("passwd is missing"))?;
                let id = tag.get("id")?.ok_or_else(|| tag.error("id is missing"))?;
                self.init = Some(Init {
                    id: id.into_owned(),
                    password: Secret::new(&password),
                    last_error: tag.optional("last_error")?,
                    legacy: self.legacy,
                });
            }
            _ => {}
        }
        tag.skip().map(|()| None)
    }

    fn start_set(&mut self, tag: &Tag) -> Result<Request, Error> {
        let kind = match tag.get("set")? {
            Some(kind) if self.legacy && kind.trim() == "complete" => SetKind::Full,
            _ => tag.optional("set")?.unwrap_or(SetKind::Partial),
        };
        (self.inside, self.has_set) = (Inside::Set(kind), true);
        Ok(Request::SetStart { kind, url_prefix: tag.optional("urlprefix")?, legacy: self.legacy })
    }

    fn end(&mut self, depth: usize) -> Result<Option<Request>, &'static str> {
        if depth > self.top() {
            return Ok(None);
        }
        let request = match std::mem::take(&mut self.inside) {
            Inside::Init => {
                Some(Request::Init(self.init.take().ok_or("<init> has no <provider>")?))
            }
            _ if depth > 0 => None,
            _ if self.has_set => Some(Request::SetEnd),
            _ => return Err("<notify> has no <set>"),
        };
        if depth == 0 {
            *self = Self::default();
        }
        Ok(request)
    }
}

pub(crate) fn entry(tag: &Tag, legacy: bool) -> Result<Entry, Error> {
    let mut entry = Entry::default();
    tag.each(|name, value| {
        let name = match name {
            "curl" | "burl" | "furl" if legacy => &name[..1],
            _ => name,
        };
        if let Some(attribute) = entry.attribute_mut(name) {
            *attribute = Some(value.into_owned());
        }
    })?;
    Ok(entry)
}
