//! Which files are documents, and at which URLs.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, path::Path};

use lcc_lists::Patterns;
use lcc_model::{Prefix, WebUrl};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};

use crate::Error;

/// The bytes of a file's name that are percent-encoded: those that a browser encodes in a path, and
/// those that it would read as something else.
const ENCODED: &AsciiSet = &(CONTROLS.add(b' ').add(b'"').add(b'#').add(b'%').add(b'<').add(b'>'))
    .add(b'?')
    .add(b'\\')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'}');

/// The rules as the user wrote them.
#[derive(Debug, Clone, Default)]
pub struct RuleSettings {
    pub include: Vec<String>,
    pub exclude: Vec<String>,
    /// Files that stand for their folder, best first. If empty, `index.html`.
    pub index: Vec<String>,
    /// Extensions that URLs leave out.
    pub drop_extension: Vec<String>,
    /// Extensions of files that are a further view of the HTML page with the same stem.
    pub view: Vec<String>,
}

/// The rules, checked and ready to apply. Paths are relative to the site's folder.
pub struct Rules {
    prefix: Option<Prefix>,
    include: Patterns,
    exclude: Patterns,
    index: Vec<String>,
    /// The extensions that URLs leave out, with their dots.
    dropped: Vec<String>,
    /// The extension of each extra view, with its dot, and the view's media type.
    views: Vec<(String, &'static str)>,
}

/// The document that a file is, and where the cache fetches it.
#[derive(Debug, PartialEq, Eq)]
pub struct FileUrls {
    /// The document's URL. For an extra view, that is the URL of its page.
    pub url: String,
    /// The media type, if the URL may have several views.
    pub view: Option<&'static str>,
    /// The file's own URL, if it is an extra view.
    pub fetch: Option<String>,
}

pub const HTML: &str = "text/html";
/// The extensions of the pages that can have extra views.
const PAGES: [&str; 2] = [".html", ".htm"];

impl Rules {
    pub fn new(prefix: Option<Prefix>, settings: &RuleSettings) -> Result<Self, Error> {
        let dotted = |extension: &String| format!(".{}", extension.trim_start_matches('.'));
        let view = |extension: String| match mime_guess::from_ext(&extension[1..]).first_raw() {
            Some(mime) if mime != HTML => Ok((extension, mime)),
            _ => Err(Error::Usage(format!("--view {extension} names no media type besides HTML"))),
        };
        let index = Some(settings.index.clone()).filter(|names| !names.is_empty());
        Ok(Self {
            prefix,
            include: Patterns::new(&settings.include).map_err(Error::usage)?,
            exclude: Patterns::new(&settings.exclude).map_err(Error::usage)?,
            index: index.unwrap_or_else(|| vec!["index.html".into()]),
            dropped: settings.drop_extension.iter().map(dotted).collect(),
            views: settings.view.iter().map(dotted).map(view).collect::<Result<_, _>>()?,
        })
    }

    pub fn prefix(&self) -> Option<&Prefix> {
        self.prefix.as_ref()
    }

    /// The URL against which the paths in a list are resolved.
    pub fn base_url(&self) -> Option<&WebUrl> {
        self.prefix().map(Prefix::url)
    }

    /// True if `--exclude` matches `path` or a folder above it. As in git, nothing in an excluded
    /// folder can be taken back.
    pub fn excludes(&self, path: &[u8], is_folder: bool) -> bool {
        self.exclude.verdicts(path, is_folder).any(|is_excluded| is_excluded)
    }

    /// True if the file at `path` passes both `--include` and `--exclude`.
    pub fn selects(&self, path: &[u8]) -> bool {
        let is_included = self.include.verdicts(path, false).last();
        !self.excludes(path, false) && is_included.unwrap_or(!self.include.has_plain())
    }

    /// Like [`Self::selects`], for the part of `url` that follows the prefix.
    pub fn selects_url(&self, url: &WebUrl) -> bool {
        let folder = self.prefix().map_or("/", |prefix| prefix.url().path());
        let path = url.path().strip_prefix(folder).unwrap_or(url.path().trim_start_matches('/'));
        self.selects(&percent_decode_str(path).collect::<Vec<_>>())
    }

    /// The URL of a path, taken literally.
    pub fn url(&self, path: &[u8]) -> String {
        let mut url = self.prefix().map_or("", Prefix::as_str).to_owned();
        url.extend(percent_encode(path, ENCODED));
        url
    }

    /// The URLs of the file `name` in the folder whose URL is `folder`. `has` says whether that
    /// folder holds a file of some other name.
    pub fn file_urls(&self, folder: &str, name: &[u8], has: impl Fn(&[u8]) -> bool) -> FileUrls {
        let url = |name: &[u8]| {
            let mut url = folder.to_owned();
            url.extend(percent_encode(self.served_name(name, &has), ENCODED));
            url
        };
        let sibling = |from: &str, to: &str| {
            Some([name.strip_suffix(from.as_bytes())?, to.as_bytes()].concat()).filter(|n| has(n))
        };
        for (extension, mime) in &self.views {
            if let Some(page) = PAGES.iter().find_map(|page| sibling(extension, page)) {
                let fetch = format!("{folder}{}", percent_encode(name, ENCODED));
                return FileUrls { url: url(&page), view: Some(mime), fetch: Some(fetch) };
            }
        }
        // A page's type is made explicit. A notice without one would stand for the page's other
        // views too, and so a full set would keep a view that is gone.
        let is_page = PAGES.iter().any(|page| name.ends_with(page.as_bytes()));
        let view = (is_page && !self.views.is_empty()).then_some(HTML);
        FileUrls { url: url(name), view, fetch: None }
    }

    /// The last segment of a file's URL: empty for an index, or its name without a dropped
    /// extension. A file keeps its whole name if another file has a better claim to the short one.
    fn served_name<'a>(&self, name: &'a [u8], has: impl Fn(&[u8]) -> bool) -> &'a [u8] {
        let rank = self.index.iter().position(|index| index.as_bytes() == name);
        if rank.is_some_and(|rank| !self.index[..rank].iter().any(|index| has(index.as_bytes()))) {
            return b"";
        }
        for (rank, extension) in self.dropped.iter().enumerate() {
            let Some(stem) = name.strip_suffix(extension.as_bytes()) else { continue };
            let rival = |better: &String| has(&[stem, better.as_bytes()].concat());
            if !has(stem) && !self.dropped[..rank].iter().any(rival) {
                return stem;
            }
        }
        name
    }
}

/// True if any part of `path` begins with a dot.
pub fn is_hidden(path: &[u8]) -> bool {
    path.split(|byte| *byte == b'/').any(|name| name.starts_with(b"."))
}

pub fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}
