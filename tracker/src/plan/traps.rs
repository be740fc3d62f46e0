//! Telling the links that may never end: calendars, sorting and filters, and paths that repeat.

use lcc_model::{PageKey, WebUrl};

/// How many suspect links into one family are followed.
pub const FAMILY_LIMIT: u32 = 100;
/// The furthest that a page may be from a listed one, in ordinary links.
pub const FURTHEST: u32 = 2000;
/// What a link counts as that only changes a number, on a page that is like the one before it.
pub const COUNTING_COST: u32 = 4;
const MOST_SEGMENTS: usize = 24;

/// Parameters that give another view of the same things.
const VIEWS: [&str; 20] = [
    "action",
    "add-to-cart",
    "compare",
    "diff",
    "dir",
    "direction",
    "facet",
    "filter",
    "limit",
    "oldid",
    "order",
    "per_page",
    "perpage",
    "print",
    "redirect",
    "replytocom",
    "returnto",
    "share",
    "sort",
    "ordering",
];
/// Parameters that choose a page of a list, and those that name a thing.
const PAGING: [&str; 6] = ["offset", "page", "paged", "pg", "skip", "start"];
const NAMING: [&str; 8] = ["article", "doc", "name", "p", "slug", "t", "title", "topic"];
const CALENDAR_WORDS: [&str; 10] =
    ["agenda", "cal", "calendar", "date", "day", "events", "kalender", "month", "week", "year"];

/// Why a link is suspect.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Suspicion {
    /// Its path has the same segment three times, or is very deep. It is never followed.
    Spiral,
    /// It sorts or filters.
    View,
    /// The others count only on a page that is like the last of its family.
    Repeat,
    Calendar,
    Counting,
}

impl Suspicion {
    pub fn of(from: &WebUrl, link: &WebUrl) -> Option<Self> {
        let repeats = most_repeats(link);
        if repeats >= 3 || link.path().matches('/').count() > MOST_SEGMENTS {
            Some(Self::Spiral)
        } else if is_view(from, link) {
            Some(Self::View)
        } else if repeats == 2 {
            Some(Self::Repeat)
        } else if is_dated(link) && is_dated(from) {
            Some(Self::Calendar)
        } else {
            (has_digit(link.path_and_query()) && shape(from) == shape(link))
                .then_some(Self::Counting)
        }
    }

    /// The family in which a link counts.
    pub fn family(self, link: &WebUrl) -> PageKey {
        match self {
            Self::View => PageKey::of_text(&format!("view {}", link.path())),
            Self::Spiral | Self::Repeat => PageKey::of_text("repeat"),
            Self::Calendar | Self::Counting => family_of(link),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Spiral | Self::Repeat => "a path that repeats itself",
            Self::View => "sorting and filter parameters",
            Self::Calendar => "an endless calendar",
            Self::Counting => "an endless chain of links",
        }
    }
}

/// The family of the pages that are named like this one.
pub fn family_of(url: &WebUrl) -> PageKey {
    let name = url.path().trim_end_matches('/').rsplit('/').next().unwrap_or_default();
    PageKey::of_text(&if has_digit(url.path_and_query()) { shape(url) } else { name.into() })
}

fn has_digit(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_digit())
}

/// The path and the query, with one mark for each number.
fn shape(url: &WebUrl) -> String {
    let is_number = |c: char| c.is_ascii_digit() || c == '-';
    let parts = url.path_and_query().split(is_number).filter(|part| !part.is_empty());
    parts.collect::<Vec<_>>().join("#")
}

/// How often the commonest segment stands in a path. Numbers do not count, since dates repeat them.
fn most_repeats(url: &WebUrl) -> usize {
    let words = url.path().split('/').filter(|it| it.contains(|c: char| !c.is_ascii_digit()));
    let mut words: Vec<_> = words.collect();
    words.sort_unstable();
    words.chunk_by(|one, next| one == next).map(<[_]>::len).max().unwrap_or(0)
}

fn is_view(from: &WebUrl, link: &WebUrl) -> bool {
    let Some(query) = link.query().map(str::to_ascii_lowercase) else { return false };
    let names = query.split(['&', ';']).map(|pair| pair.split('=').next().unwrap_or_default());
    let names: Vec<_> = names.filter(|name| !PAGING.contains(name)).collect();
    let is_view = |name: &&str| {
        VIEWS.contains(name)
            || ["sort", "order_", "orderby", "filter"].iter().any(|it| name.starts_with(it))
    };
    let names_a_thing = |name: &&str| NAMING.contains(name) || name.ends_with("id");
    // A site that routes by `action=view` names its pages that way.
    let is_route = query.contains("action=view") || query.contains("action=show");
    (names.iter().any(is_view) && !is_route)
        || (from.path() == link.path() && names.len() >= 2 && !names.iter().any(names_a_thing))
}

/// True for a URL that has a year and a month, or a number and a word such as `calendar`.
fn is_dated(url: &WebUrl) -> bool {
    let text = url.path_and_query().to_ascii_lowercase();
    let numbers: Vec<_> =
        text.split(|c: char| !c.is_ascii_digit()).filter(|it| !it.is_empty()).collect();
    let has_year =
        |number: &str| ["19", "20", "21"].iter().any(|century| number.starts_with(century));
    let is_date = |(index, number): (usize, &&str)| match number.len() {
        4 => {
            has_year(number)
                && numbers
                    .iter()
                    .enumerate()
                    .any(|(at, it)| at.abs_diff(index) == 1 && it.len() <= 2)
        }
        6 | 8 => has_year(number) && url.query().is_some_and(|query| query.contains(number)),
        _ => false,
    };
    let mut words = text.split(|c: char| !c.is_ascii_alphabetic());
    numbers.iter().enumerate().any(is_date)
        || (!numbers.is_empty() && words.any(|word| CALENDAR_WORDS.contains(&word)))
}

#[cfg(test)]
mod tests {
    use super::{Suspicion::*, *};

    #[test]
    fn links_that_may_never_end_are_told_from_those_of_real_pages() {
        for (from, link, expected) in [
            ("a/b/a/b/", "a/b/a/b/a/", Some(Spiral)),
            ("a/", "a/a/", Some(Repeat)),
            ("", "2001/01/01/01/post", None),
            ("", "shop?sort_by=price", Some(View)),
            ("shop?colour=red", "shop?colour=red&size=2", Some(View)),
            ("files/", "files/?C=N;O=D", Some(View)),
            ("index.php", "index.php?option=content&view=article&id=7", None),
            ("forum?f=2", "forum?f=2&start=20", None),
            ("", "?page_id=7", None),
            ("2026/12/", "2027/01/", Some(Calendar)),
            ("?m=202612", "?m=202701", Some(Calendar)),
            ("cal?n=-1", "cal?n=-2", Some(Calendar)),
            ("page/2", "page/3", Some(Counting)),
            ("page/2", "post/3", None),
        ] {
            let url = |path| format!("http://a.example/{path}").parse().unwrap();
            assert_eq!(Suspicion::of(&url(from), &url(link)), expected, "{link}");
        }
    }
}
