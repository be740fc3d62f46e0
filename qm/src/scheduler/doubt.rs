//! Which outcomes a mishap could have caused, and what each shows about the rest of its site.

use lcc_catalog::{FetchedVersion, Finding, Job, Outcome};
use lcc_model::{Code, Refusal, Sha256, WebUrl, text::excerpt};

/// The code under which a page is held that now redirects, and is not gone for that.
const REDIRECTED: Code = Code(302);

/// What one answer shows about its site.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Sign {
    /// It serves its pages.
    Alive,
    /// It served a page from this URL in place of another. That may be its one maintenance page.
    Redirects(Landing),
    Nothing,
}

/// Where a redirect has ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Landing {
    path: String,
    body: Sha256,
}

impl Landing {
    pub fn is_at(&self, path: &str) -> bool {
        self.path == path
    }

    /// True unless the two may be the same page. A query often only names the page that was asked for.
    pub fn differs_from(&self, other: &Self) -> bool {
        self.path != other.path && self.body != other.body
    }
}

impl Sign {
    /// The sign in a page of a tracked site that is no document.
    pub fn of_finding(finding: &Finding) -> Self {
        finding.successor().map_or(Self::Nothing, |url| {
            Self::Redirects(Landing {
                path: url.path().into(),
                body: Sha256::of(url.path().as_bytes()),
            })
        })
    }

    /// The sign in a page that was fetched for `job`.
    pub fn of_page(job: &Job, page: &FetchedVersion) -> Self {
        match new_landing(job, page) {
            Some(url) => {
                Self::Redirects(Landing { path: url.path().into(), body: page.digests.sha256 })
            }
            None => Self::Alive,
        }
    }
}

/// What the site has said, if `outcome` must not be acted on before the rest of the site answers.
pub fn doubt(job: &Job, outcome: &Outcome) -> Option<Refusal> {
    match outcome {
        // The same page under a new spelling, of which nothing is stored yet.
        Outcome::Move(_, target)
            if job.known.is_none() && has_same_name(&job.update.fetch, target) =>
        {
            None
        }
        Outcome::Remove(refusal) | Outcome::Move(refusal, _) => Some(refusal.clone()),
        Outcome::GiveUp(refusal) if refusal.code == Code::REDIRECT_OUT_OF_SCOPE => {
            Some(Refusal::new(REDIRECTED, &refusal.reason))
        }
        Outcome::Found(finding) if job.known.is_some() => finding.successor().map(|url| {
            Refusal::new(Code(301), format_args!("it has moved to {}", excerpt(url.as_str(), 500)))
        }),
        Outcome::Store(page) => new_landing(job, page).map(|url| {
            Refusal::new(REDIRECTED, format_args!("it redirects to {}", excerpt(url.as_str(), 500)))
        }),
        _ => None,
    }
}

/// The URL that answered in place of the job's, unless something shows that it is the same page.
fn new_landing<'p>(job: &Job, page: &'p FetchedVersion) -> Option<&'p WebUrl> {
    let landing = page.response.as_ref()?.final_url.as_ref()?;
    let is_known = job.known.as_ref().is_some_and(|known| {
        known.digests == page.digests
            || known.final_url.as_ref().is_some_and(|last| last.path() == landing.path())
    });
    let is_noticed = job.update.fingerprint.md5 == Some(page.digests.md5);
    (!is_known && !is_noticed && !has_same_name(&job.update.fetch, landing)).then_some(landing)
}

/// True for two URLs such as `/a/b.html` and `/en/b/`, whose last segments name the same page.
fn has_same_name(one: &WebUrl, other: &WebUrl) -> bool {
    fn name(url: &WebUrl) -> &str {
        let stems =
            url.path().rsplit('/').map(|it| it.rsplit_once('.').map_or(it, |(stem, _)| stem));
        stems.into_iter().find(|stem| !matches!(*stem, "" | "index")).unwrap_or_default()
    }
    name(one).eq_ignore_ascii_case(name(other))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_keeps_its_name_in_another_folder_and_without_its_extension() {
        let from: WebUrl = "http://a.test/guide/setup.html".parse().unwrap();
        let same = |to| has_same_name(&from, &from.join(to).unwrap());
        for to in ["https://a.test/guide/setup.html", "setup", "/en/Setup/", "setup/index.php?a"] {
            assert!(same(to), "{to}");
        }
        for to in ["/", "/guide/", "/maintenance.html?from=/guide/setup.html"] {
            assert!(!same(to), "{to}");
        }
    }
}
