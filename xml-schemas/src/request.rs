//! What a provider sends: `init` and `set`, or the 2002 dialect's `notify`, which holds both.

use lcc_model::{Entry, Secret, SetKind, StatusRequest, UnknownNames};

use crate::tokenizer::{Token, Tokenizer};
use crate::{Error, tag::Tag};

/// A provider's login.
#[derive(Debug)]
pub struct Init {
    /// The provider's id, unchecked.
    pub id: String,
    pub password: Secret,
    pub asks: StatusRequest,
    /// True in the 2002 dialect, whose client expects no answer to its `init`.
    pub legacy: bool,
}

/// The attributes of a set, as the provider wrote them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SetStart {
    pub kind: SetKind,
    pub url_prefix: Option<String>,
    pub within: Option<String>,
}

impl SetStart {
    /// A set of this kind, with no other attribute.
    pub fn of(kind: SetKind) -> Self {
        Self { kind, url_prefix: None, within: None }
    }
}

/// One thing that a provider has said. A set comes as its start, each entry, and its end.
#[derive(Debug)]
pub enum Request {
    Init(Init),
    /// `legacy` is true in the 2002 dialect.
    SetStart {
        start: SetStart,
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
    unknown: UnknownNames,
}

/// What has been read of the current message.
#[derive(Default)]
struct Message {
    dialect: Dialect,
    inside: Inside,
    /// The login, from its `provider` element until the end of `init`.
    init: Option<Init>,
    has_init: bool,
    has_set: bool,
}

/// The form of the protocol in which a message is written.
#[derive(Default, Clone, Copy, PartialEq)]
pub(crate) enum Dialect {
    #[default]
    Current,
    /// The 2002 dialect: one `notify` around `init` and `set`, with longer attribute names.
    Legacy,
}

/// Which of `init` and `set` is open.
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

    /// The attributes of the set and its entries so far that were ignored.
    pub fn unknown_names(&self) -> &UnknownNames {
        &self.unknown
    }

    /// The next request, or `None` if more bytes are needed.
    pub fn read(&mut self) -> Result<Option<Request>, Error> {
        while let Some(token) = self.tokens.next()? {
            let request = match token {
                Token::Start { depth } => {
                    self.message.start(self.tokens.tag(), depth, &mut self.unknown)?
                }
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
    fn is_legacy(&self) -> bool {
        self.dialect == Dialect::Legacy
    }

    /// The depth of `init` and `set`.
    fn top(&self) -> usize {
        usize::from(self.is_legacy())
    }

    fn is_full_set_child(&self, depth: usize) -> bool {
        self.inside == Inside::Set(SetKind::Full) && depth == self.top() + 1
    }

    /// Takes in a start tag, and gives the request that it completes, if any.
    fn start(
        &mut self,
        tag: Tag,
        depth: usize,
        unknown: &mut UnknownNames,
    ) -> Result<Option<Request>, Error> {
        let tag = tag.with_bare_ampersands(self.is_legacy());
        if tag.name() == "set" && !self.is_legacy() {
            tag.for_each_attribute(|name, _| {
                if !["set", "urlprefix", "within", "xmlns"].contains(&name) && !name.contains(':') {
                    unknown.add(name);
                }
            })?;
        }
        match (self.inside, depth - self.top(), tag.name()) {
            (Inside::Set(_), 1, "url") => {
                return Ok(Some(Request::Url(entry(&tag, self.dialect, unknown)?)));
            }
            (Inside::Set(SetKind::Full), 1, _) => return Err(tag.error(ONLY_URLS)),
            (Inside::Set(_), _, "url") => return Err(tag.error("it must be a child of <set>")),
            (_, 0, "set") if self.has_set => return Err(tag.error("a message holds one set")),
            (_, 0, "set") => return self.start_set(&tag).map(Some),
            (_, 0, "init") if self.has_init || self.has_set => {
                return Err(tag.error("it must come once, before the set"));
            }
            (_, 0, "init") => (self.inside, self.has_init) = (Inside::Init, true),
            (_, _, "notify") if depth == 0 => self.dialect = Dialect::Legacy,
            _ if depth == 0 => return Err(tag.error("expected <lococa:init> or <lococa:set>")),
            (Inside::Init, 1, "provider") => {
                let password = tag.get("passwd")?.or(tag.get("password")?);
                let password = password.ok_or_else(|| tag.error("passwd is missing"))?;
                let id = tag.get("id")?.ok_or_else(|| tag.error("id is missing"))?;
                self.init = Some(Init {
                    id: id.into_owned(),
                    password: Secret::new(&password),
                    asks: StatusRequest {
                        last_error: tag.optional("last_error")?,
                        prefixes: tag.get("prefixes")?.is_some_and(|wish| wish == "yes"),
                        retrying: tag.get("retrying")?.is_some_and(|wish| wish == "yes"),
                        within: tag.optional("within")?,
                        sample: tag.optional("sample")?,
                    },
                    legacy: self.is_legacy(),
                });
            }
            _ => {}
        }
        tag.check_attributes()?;
        Ok(None)
    }

    fn start_set(&mut self, tag: &Tag) -> Result<Request, Error> {
        let kind = match tag.get("set")? {
            Some(kind) if self.is_legacy() && kind.trim() == "complete" => SetKind::Full,
            _ => tag.optional("set")?.unwrap_or(SetKind::Partial),
        };
        (self.inside, self.has_set) = (Inside::Set(kind), true);
        let within = tag.get("within")?.map(Into::into);
        let start = SetStart { kind, url_prefix: tag.optional("urlprefix")?, within };
        Ok(Request::SetStart { start, legacy: self.is_legacy() })
    }

    /// Takes in an end tag, and gives the request that it completes, if any.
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

/// Reads the attributes of a `url` element. Unknown ones are only noted.
pub(crate) fn entry(
    tag: &Tag,
    dialect: Dialect,
    unknown: &mut UnknownNames,
) -> Result<Entry, Error> {
    let mut entry = Entry::default();
    tag.for_each_attribute(|name, value| {
        let name = match name {
            "curl" | "burl" | "furl" if dialect == Dialect::Legacy => &name[..1],
            _ => name,
        };
        match entry.attribute_mut(name) {
            Some(attribute) => *attribute = Some(value.into_owned()),
            // An attribute of another namespace is an extension, and no slip.
            None if name.contains(':') || name == "xmlns" || dialect == Dialect::Legacy => {}
            None => unknown.add(name),
        }
    })?;
    Ok(entry)
}
