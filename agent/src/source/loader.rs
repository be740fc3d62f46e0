//! Gets a list from a file, standard input or the web, and makes text of it whatever its form.

use std::io::{self, Read};
use std::{fmt, fs::File, path::PathBuf, str::FromStr, sync::Arc};

use encoding_rs::{Encoding, UTF_8};
use flate2::read::MultiGzDecoder;
use lcc_bot::{Body, Bot, Config, Failure, Freshness, Request, Response};
use lcc_model::{Invalid, Prefix, Scope, WebUrl, text, units};
use tokio::task::block_in_place;

use crate::{Error, Job};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Location {
    Stdin,
    File(PathBuf),
    Url(WebUrl),
}

impl FromStr for Location {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text {
            "-" => Ok(Self::Stdin),
            _ if text.contains("://") => text.parse().map(Self::Url),
            _ => Ok(Self::File(text.into())),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stdin => f.write_str("standard input"),
            Self::File(path) => path.display().fmt(f),
            Self::Url(url) => url.fmt(f),
        }
    }
}

/// A list as text. Lines end in `\n`, and bytes that could not be decoded are U+FFFD.
pub struct List {
    pub name: String,
    pub text: String,
    /// Why the text is only the start of the list, if it is.
    pub cut: Option<String>,
}

impl List {
    pub fn read(name: String, mut from: impl Read, limit: u64) -> io::Result<Self> {
        let mut bytes = Vec::new();
        from.by_ref().take(limit + 1).read_to_end(&mut bytes)?;
        let mut cut = None;
        if bytes.starts_with(b"\x1f\x8b") {
            let packed = std::mem::take(&mut bytes);
            let unpacked = MultiGzDecoder::new(&packed[..]).take(limit + 1).read_to_end(&mut bytes);
            cut = unpacked.err().map(|error| format!("the gzip data breaks off: {error}"));
        }
        if bytes.len() as u64 > limit {
            cut = Some(format!("it is over {}: split it", units::size(limit)));
        }
        let (encoding, mark) = text::sniff(&bytes).unwrap_or_else(|| (declared(&bytes), 0));
        let text = encoding.decode_without_bom_handling(&bytes[mark..]).0;
        Ok(Self { name, text: text::unix_lines(&text), cut })
    }

    /// The numbered lines that are whole, and neither blank nor comments.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        let end = if self.cut.is_some() { self.text.rfind('\n') } else { Some(self.text.len()) };
        // Joining files leaves byte-order marks in the middle.
        let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}');
        let lines =
            self.text[..end.unwrap_or(0)].lines().map(move |line| line.trim_matches(is_blank));
        (1..).zip(lines).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
    }
}

/// The encoding that an XML declaration near the start names, or else UTF-8.
fn declared(bytes: &[u8]) -> &'static Encoding {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(4096)]).to_ascii_lowercase();
    let named = || {
        let declaration = start.split_once("<?xml")?.1.split_once("?>")?.0;
        let label = declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
        Encoding::for_label(label.as_bytes())
    };
    // A declaration of UTF-16 that reads as 8-bit text is wrong, and this makes it UTF-8.
    named().map_or(UTF_8, Encoding::output_encoding)
}

pub struct Loader<'a> {
    job: &'a Job,
    /// For the hosts that the user named, and for all others.
    trusting: Option<Bot>,
    guarded: Option<Bot>,
}

impl<'a> Loader<'a> {
    pub fn new(job: &'a Job) -> Self {
        Self { job, trusting: None, guarded: None }
    }

    pub async fn load(&mut self, location: &Location, limit: u64) -> Result<List, Error> {
        let name = location.to_string();
        let failed =
            |cause: String, temporary| Error::List { list: name.clone(), cause, temporary };
        let read = |from: &mut dyn Read| block_in_place(|| List::read(name.clone(), from, limit));
        let list = match location {
            Location::Stdin => read(&mut io::stdin()),
            Location::File(path) => File::open(path).and_then(|mut file| read(&mut file)),
            Location::Url(url) => match self.fetch(url, limit).await? {
                Ok(Body::Memory(bytes)) => read(&mut &bytes[..]),
                Ok(Body::File(mut file)) => read(&mut file),
                Err(Failure::TooLarge { .. }) => {
                    return Err(failed(format!("it is over {}", units::size(limit)), false));
                }
                Err(Failure::AddressRefused(address)) => {
                    let cause = format!("{address} is neither public nor the site's own host");
                    return Err(failed(cause, false));
                }
                Err(failure) => return Err(failed(failure.to_string(), may_pass(&failure))),
            },
        };
        list.map_err(|error| failed(error.to_string(), false))
    }

    /// An index may name sitemaps anywhere, but only the user can point at a private address.
    async fn fetch(&mut self, url: &WebUrl, limit: u64) -> Result<Result<Body, Failure>, Error> {
        let given = match self.job.source.location() {
            Some(Location::Url(given)) => Some(given),
            _ => None,
        };
        let own = given.into_iter().chain(self.job.prefix.as_ref().map(Prefix::url));
        let is_own = own.clone().any(|own| own.authority() == url.authority());
        let (slot, config) = match is_own {
            true => (&mut self.trusting, Config::for_client()),
            false => (&mut self.guarded, Config::default()),
        };
        let bot = match slot {
            Some(bot) => bot,
            None => {
                let config =
                    Config { max_body: limit, ca_files: self.job.ca_files.clone(), ..config };
                slot.insert(Bot::new(config).map_err(|error| Error::Usage(error.to_string()))?)
            }
        };
        let roots = own.chain([url]).filter_map(|url| url.origin_str().parse().ok());
        let request = Request {
            url: url.clone(),
            scope: Arc::new(Scope(roots.collect())),
            freshness: Freshness::Reload,
            robots: None,
            pace: None,
        };
        Ok(bot.fetch(&request).await.result.and_then(|response| match response {
            Response::Page(page) => Ok(page.body),
            Response::NotModified => Err(Failure::Status { status: 304, retry_after: None }),
        }))
    }
}

fn may_pass(failure: &Failure) -> bool {
    matches!(
        failure,
        Failure::Status { status: 408 | 429 | 500.., .. }
            | Failure::Dns(_)
            | Failure::Connect(_)
            | Failure::TimedOut(_)
            | Failure::Broken(_)
    )
}
