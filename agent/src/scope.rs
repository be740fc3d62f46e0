//! How a listing lies among its provider's prefixes. No I/O.

use lcc_model::{Prefix, Reach, Scope, WebUrl};

use crate::Error;
use crate::listing::{Key, Listing};

/// Refuses a listing that is mostly about another site: one that lies outside the `prefix` that the
/// user gave, or outside the provider's `scope`. An empty scope is one that is not known.
pub fn check(listing: &Listing, prefix: Option<&Prefix>, scope: &Scope) -> Result<(), Error> {
    let stray = |is_inside: &dyn Fn(&WebUrl) -> bool| {
        let keys = listing.items.iter().map(|item| &item.key).chain(&listing.removed);
        let mut outside = keys.map(Key::web_url).filter(|url| !is_inside(url));
        let first = outside.next()?;
        (2 * (1 + outside.count()) > listing.items.len() + listing.removed.len()).then_some(first)
    };
    let site_of = |url: WebUrl| format!("{}/", url.origin_str());
    if !scope.0.is_empty() {
        return stray(&|url| scope.contains(url)).map_or(Ok(()), |url| {
            let own = prefix.filter(|prefix| prefix.contains(&url)).map(ToString::to_string);
            let expected = format!("the provider may notify only {scope}");
            Err(Error::OtherSite { found: own.unwrap_or_else(|| site_of(url)), expected })
        });
    }
    let Some(prefix) = prefix else { return Ok(()) };
    stray(&|url| prefix.contains(url)).map_or(Ok(()), |url| {
        Err(Error::OtherSite { found: site_of(url), expected: format!("--url-prefix is {prefix}") })
    })
}

/// What a full set of `listing` may remove, so that the provider's other prefixes keep their
/// documents. `Err` names a prefix whose documents no full set of it could spare.
pub fn reach(listing: &Listing, prefix: Option<&Prefix>, scope: &Scope) -> Result<Reach, Prefix> {
    let is_listed = |own: &&Prefix| {
        listing.items.iter().any(|item| scope.prefix_of(&item.key.web_url()) == Some(*own))
    };
    let (listed, unlisted): (Vec<_>, Vec<_>) = scope.0.iter().partition(is_listed);
    let site = match (prefix, &listed[..]) {
        // A proof over http covers the same folder over https.
        (Some(prefix), [own]) if own.with_https() == *prefix => *own,
        (Some(prefix), _) => prefix,
        (None, [own]) => *own,
        (None, _) => {
            return unlisted.first().map_or(Ok(Reach::Full), |other| Err((*other).clone()));
        }
    };
    match unlisted.into_iter().find(|other| *other != site && site.contains(other.url())) {
        Some(inner) => Err(inner.clone()),
        None if scope.0.iter().all(|own| site.contains(own.url())) => Ok(Reach::Full),
        None => Ok(Reach::Within(site.clone())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::listing::Item;

    fn reach_of(urls: &str, prefix: &str, scope: &str) -> String {
        let items = urls.split(' ').map(|url| Item::new(Key::new(url, None))).collect();
        let scope = Scope(scope.split_whitespace().map(|own| own.parse().unwrap()).collect());
        match reach(&Listing { items, ..Listing::default() }, prefix.parse().ok().as_ref(), &scope)
        {
            Ok(reach) => reach.within().map_or("all".into(), ToString::to_string),
            Err(inner) => format!("would empty {inner}"),
        }
    }

    #[test]
    fn a_full_set_reaches_no_further_than_its_source() {
        for (urls, prefix, scope, expected) in [
            ("http://a/1", "http://a/", "http://a/", "all"),
            ("https://a/1", "https://a/", "http://a/", "all"),
            ("http://a/1", "http://a/", "", "all"),
            ("http://b/1", "http://b/", "http://a/ http://b/", "http://b/"),
            ("http://b/1", "", "http://a/ http://b/", "http://b/"),
            ("http://a/1 http://b/1", "", "http://a/ http://b/", "all"),
            ("http://a/d/1", "http://a/d/", "http://a/", "http://a/d/"),
            ("http://a/1", "http://a/", "http://a/ http://a/d/", "would empty http://a/d/"),
            ("http://a/1 http://a/d/1", "http://a/", "http://a/ http://a/d/", "all"),
        ] {
            assert_eq!(reach_of(urls, prefix, scope), expected, "{urls} {prefix} {scope}");
        }
    }
}
