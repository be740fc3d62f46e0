//! Maps a document's URL to the name of its file. Nothing here looks at the disk.

use std::{ffi::OsStr, fmt, os::unix::ffi::OsStrExt, path::Path};

use lcc_model::{DocumentUrl, MediaType, ProviderId, Sha256};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

/// The longest name of one file or folder, in bytes.
const MAX_PART: usize = 255;
/// The longest relative path. It leaves room for the folder's own path within the 4096 bytes that
/// other programs can open.
const MAX_PATH: usize = 3072;
/// The longest ending, with its dot, that is kept as an extension when a name gets a tag.
const MAX_EXTENSION: usize = 16;

/// Identifies a document on this machine: a hash of its provider, URL and media type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DocumentKey(pub u128);

impl DocumentKey {
    pub fn of(provider: ProviderId, url: &DocumentUrl, mime: &MediaType) -> Self {
        Self(short_hash(format!("{provider} {mime} {url}").as_bytes()))
    }
}

impl fmt::Display for DocumentKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

/// The first 128 bits of the SHA-256 of `bytes`.
pub fn short_hash(bytes: &[u8]) -> u128 {
    Sha256::of(bytes).0[..16].iter().fold(0, |hash, byte| hash << 8 | u128::from(*byte))
}

/// A file's path relative to the reader's folder. It never leads outside that folder, and it need
/// not be UTF-8.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileName(Vec<u8>);

impl FileName {
    /// The document's *plain name*, `HOST/PATH`, which its file has unless something else has taken
    /// that name. It never lies inside `.lcc`.
    pub fn plain(url: &DocumentUrl) -> Self {
        let web = url.web();
        let (top, mut parts) = match &web {
            Some(web) => {
                (web.authority(), path_parts(web.path().get(1..).unwrap_or(""), web.query()))
            }
            None => {
                let (scheme, rest) = url.as_str().split_once(':').unwrap_or_default();
                (scheme, vec![decoded(rest)])
            }
        };
        // A host may be called `.lcc`.
        let top = top.strip_prefix('.').map_or(top.to_owned(), |rest| format!("%2E{rest}"));
        parts.insert(0, part(top.as_bytes()));
        Self::fitted(parts, url.as_str().as_bytes())
    }

    /// The plain name of a document's Markdown, in which `.md` takes the place of `.html`.
    pub fn of_markdown(url: &DocumentUrl) -> Self {
        let page = Self::plain(url);
        let (folders, file) = page.0.split_at(page.0.len() - page.last().len());
        let endings: [&[u8]; 4] = [b".html", b".htm", b".xhtml", b".md"];
        let stem = endings.iter().find_map(|ending| file.strip_suffix(*ending)).unwrap_or(file);
        Self([folders, &part(&[stem, b".md"].concat())].concat())
    }

    /// The name at which a web server looks for `path`, which is relative and not yet decoded.
    pub fn of_path(path: &str, query: Option<&str>) -> Self {
        let parts = path_parts(path, query);
        let whole = parts.join(&b'/');
        Self::fitted(parts, &whole)
    }

    /// Joins `parts`. If the path would be too long, only its first folder is kept, and its file
    /// gets a tag that is made from `source`.
    fn fitted(mut parts: Vec<Vec<u8>>, source: &[u8]) -> Self {
        if parts.iter().map(|part| part.len() + 1).sum::<usize>() > MAX_PATH {
            let file = parts.pop().unwrap_or_default();
            parts.truncate(1);
            parts.push(tagged(&file, source));
        }
        Self(parts.join(&b'/'))
    }

    /// A name that every file system accepts, for when the usual one is refused.
    pub fn last_resort(id: DocumentKey) -> Self {
        Self(format!("other/{id}").into())
    }

    /// Takes back, without checking them, the bytes that [`Self::as_bytes`] gave.
    pub fn from_stored(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }

    /// The next name to try when the part at `depth` is taken. A file gets a tag of its own; a
    /// folder gets a `~`, so that its files stay together.
    pub fn avoiding(&self, depth: usize, id: DocumentKey) -> Self {
        let mut parts: Vec<_> = self.parts().map(<[u8]>::to_vec).collect();
        parts[depth] = if depth + 1 == parts.len() {
            tagged(&parts[depth], &[&id.0.to_be_bytes(), self.as_bytes()].concat())
        } else {
            part(&[&parts[depth], b"~".as_slice()].concat())
        };
        Self(parts.join(&b'/'))
    }

    /// The folders on the way and then the file, each as one name.
    pub fn parts(&self) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.0.split(|byte| *byte == b'/')
    }

    pub fn last(&self) -> &[u8] {
        self.parts().next_back().unwrap_or_default()
    }

    /// The folders on the way, outermost first.
    pub fn folders(&self) -> impl DoubleEndedIterator<Item = Self> {
        (0..self.0.len()).filter(|at| self.0[*at] == b'/').map(|at| Self(self.0[..at].into()))
    }

    /// The name in lower case. Names that some file systems take for one have the same result.
    pub fn folded(&self) -> String {
        String::from_utf8_lossy(&self.0).chars().flat_map(char::to_lowercase).collect()
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl AsRef<Path> for FileName {
    fn as_ref(&self) -> &Path {
        OsStr::from_bytes(&self.0).as_ref()
    }
}

/// Splits a URL's path into decoded parts. A final slash means `index.html`, and the query becomes
/// part of the file's name.
fn path_parts(path: &str, query: Option<&str>) -> Vec<Vec<u8>> {
    let mut segments = path.split('/');
    let file = segments.next_back().filter(|file| !file.is_empty()).unwrap_or("index.html");
    let mut file: Vec<u8> = percent_decode_str(file).collect();
    file.extend(query.iter().flat_map(|query| "?".bytes().chain(query.bytes())));
    segments.map(decoded).chain([part(&file)]).collect()
}

fn decoded(segment: &str) -> Vec<u8> {
    part(&percent_decode_str(segment).collect::<Vec<_>>())
}

/// Turns `bytes` into the name of one file or folder. They are changed only if no file could have
/// that name.
fn part(bytes: &[u8]) -> Vec<u8> {
    let escaped: Vec<u8> = match bytes {
        b"" => b"%2F".into(),
        b"." | b".." => b"%2E".repeat(bytes.len()),
        _ => bytes.iter().flat_map(escape).copied().collect(),
    };
    if escaped.len() > MAX_PART { tagged(&escaped, bytes) } else { escaped }
}

fn escape(byte: &u8) -> &[u8] {
    match byte {
        b'/' => b"%2F",
        0 => b"%00",
        _ => std::slice::from_ref(byte),
    }
}

/// Makes `stem~tag.extension` from `part`. The tag is a hash of `source`, and the stem is cut to
/// fit.
fn tagged(part: &[u8], source: &[u8]) -> Vec<u8> {
    let dot = part.iter().rposition(|byte| *byte == b'.');
    let dot = dot.filter(|dot| *dot > 0 && part.len() - dot <= MAX_EXTENSION);
    let (stem, extension) = part.split_at(dot.unwrap_or(part.len()));
    let tag = format!("~{:012x}", short_hash(source) >> 80);
    let room = stem.len().min(MAX_PART - tag.len() - extension.len());
    let end = str::from_utf8(stem).map_or(room, |text| text.floor_char_boundary(room));
    [&stem[..end], tag.as_bytes(), extension].concat()
}

#[cfg(test)]
mod tests;
