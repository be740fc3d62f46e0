//! What a provider says about a URL: the entry as it was written, and the notice once it is
//! checked.

use std::{fmt, str::FromStr};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{DocumentUrl, Invalid, Md5, MediaType, Prefix, WebUrl, Window, text};

/// Whether a set lists everything that the provider has, or only changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum SetKind {
    Full,
    Partial,
}

impl SetKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Full => "full",
            Self::Partial => "partial",
        }
    }
}

impl FromStr for SetKind {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.trim().to_ascii_lowercase().as_str() {
            "full" => Ok(Self::Full),
            "partial" => Ok(Self::Partial),
            _ => Err(Invalid::new(text, "a kind of set: full or partial")),
        }
    }
}

/// What a set does about the documents that it does not list.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reach {
    /// It leaves them.
    Partial,
    /// It removes them.
    Full,
    /// It removes those under this prefix.
    Within(Prefix),
}

impl Reach {
    /// A partial set has no use for `within`.
    pub fn new(kind: SetKind, within: Option<Prefix>) -> Self {
        match kind {
            SetKind::Partial => Self::Partial,
            SetKind::Full => within.map_or(Self::Full, Self::Within),
        }
    }

    pub fn kind(&self) -> SetKind {
        if *self == Self::Partial { SetKind::Partial } else { SetKind::Full }
    }

    pub fn within(&self) -> Option<&Prefix> {
        if let Self::Within(prefix) = self { Some(prefix) } else { None }
    }
}

/// Declares [`Entry`] with a field for each attribute, and access to them by name.
macro_rules! entry {
    ($($(#[$doc:meta])* $name:ident,)+) => {
        /// The attributes of one `url` element, as the provider wrote them.
        #[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
        pub struct Entry {
            $(
                $(#[$doc])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $name: Option<String>,
            )+
        }

        impl Entry {
            /// The names of all attributes.
            pub const NAMES: &[&str] = &[$(stringify!($name)),+];

            /// The attributes that are present, by name.
            pub fn attributes(&self) -> impl Iterator<Item = (&'static str, &str)> {
                [$((stringify!($name), &self.$name)),+]
                    .into_iter()
                    .filter_map(|(name, value)| Some((name, value.as_deref()?)))
            }

            /// The attribute of that name, if the protocol has one.
            pub fn attribute_mut(&mut self, name: &str) -> Option<&mut Option<String>> {
                match name {
                    $(stringify!($name) => Some(&mut self.$name),)+
                    _ => None,
                }
            }
        }
    };
}

entry! {
    /// The conceptual URL, which names the document.
    c,
    /// The fetch URL. Empty removes the document.
    f,
    /// The browse URL. Empty means that there is none.
    b,
    /// `update` or `delete`.
    op,
    /// The media type, which picks one view of the URL.
    mimetype,
    /// The provider's own label, of the form `type:stuff`.
    subtype,
    /// When the content was last changed.
    mtime,
    /// The content's size in bytes.
    len,
    /// The content's MD5, in hex or base64.
    md5,
    /// When the URL may be fetched.
    window,
}

/// The first few names in a set that are no attribute of an [`Entry`]. `action="delete"` would
/// otherwise pass in silence as an update.
#[derive(Debug, Default)]
pub struct UnknownNames(Vec<String>);

impl UnknownNames {
    const MOST: usize = 5;

    pub fn add(&mut self, name: &str) {
        let name = text::excerpt(name, 40);
        if self.0.len() < Self::MOST && !self.0.iter().any(|known| *known == name) {
            self.0.push(name.into());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for UnknownNames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quoted: Vec<_> = self.0.iter().map(|name| format!("{name:?}")).collect();
        f.write_str(&quoted.join(", "))
    }
}

/// A checked statement about one URL of a provider.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Notice {
    pub url: DocumentUrl,
    /// The media type of the view that is meant. Without one, the notice stands for every view.
    pub mime: Option<MediaType>,
    pub action: Action,
}

impl Notice {
    /// Roughly the bytes of text that it holds.
    pub fn weight(&self) -> usize {
        let Action::Update(update) = &self.action else { return self.url.as_str().len() };
        let texts = [
            Some(update.fetch.as_str()),
            update.browse.as_ref().map(WebUrl::as_str).filter(|b| *b != self.url.as_str()),
            update.subtype.as_deref(),
            update.window.as_ref().map(Window::as_str),
        ];
        self.url.as_str().len() + texts.into_iter().flatten().map(str::len).sum::<usize>()
    }
}

/// What a notice asks the cache to do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    Update(Box<Update>),
    Remove,
    /// Leave the document as it is. A full set listed it in an entry that was rejected.
    Keep,
    /// Fetch the document again, and change none of its attributes.
    Ping,
}

/// Where a document's new version is, and what to record with it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Update {
    /// Where the cache gets the content.
    pub fetch: WebUrl,
    /// Where a person can see the document, if anywhere.
    pub browse: Option<WebUrl>,
    pub subtype: Option<String>,
    /// The charset of the entry's `mimetype`, which wins over the one that the site serves.
    pub charset: Option<String>,
    pub fingerprint: Fingerprint,
    pub window: Option<Window>,
}

impl Update {
    /// An update that says nothing but where the document is.
    pub fn of(url: WebUrl) -> Self {
        Self {
            browse: Some(url.clone()),
            fetch: url,
            subtype: None,
            charset: None,
            fingerprint: Fingerprint::default(),
            window: None,
        }
    }
}

/// What the provider knows about a version, by which the cache can skip a fetch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Fingerprint {
    pub mtime: Option<Timestamp>,
    pub len: Option<u64>,
    pub md5: Option<Md5>,
}

impl Fingerprint {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

impl Entry {
    /// The entry that would produce this update, to echo in an error report.
    pub fn of_update(url: &DocumentUrl, mime: Option<&MediaType>, update: &Update) -> Self {
        let unless_default = |text: &str| (text != url.as_str()).then(|| text.to_owned());
        let Fingerprint { mtime, len, md5 } = update.fingerprint;
        Self {
            c: Some(url.to_string()),
            f: unless_default(update.fetch.as_str()),
            b: unless_default(update.browse.as_ref().map_or("", WebUrl::as_str)),
            op: None,
            mimetype: mime.map(ToString::to_string),
            subtype: update.subtype.clone(),
            mtime: mtime.map(|mtime| mtime.to_string()),
            len: len.map(|len| len.to_string()),
            md5: md5.map(|md5| md5.to_string()),
            window: update.window.as_ref().map(ToString::to_string),
        }
    }
}
