//! One chain of redirects: where it has been, and whether it may go on.

use http::{HeaderMap, HeaderValue, StatusCode};
use lcc_model::{WebUrl, text::excerpt};

use crate::{Failure, cookies::Cookies, headers};

/// What the redirects of one URL have said so far.
#[derive(Default)]
pub struct Redirects {
    /// Each URL that has redirected, with the cookies that it was sent.
    visited: Vec<(WebUrl, Option<HeaderValue>)>,
    cookies: Cookies,
    /// Where the permanent redirects at the start of the chain have led.
    moved_to: Option<WebUrl>,
    has_temporary: bool,
}

impl Redirects {
    pub fn is_redirect(status: StatusCode) -> bool {
        matches!(status.as_u16(), 301..=303 | 307 | 308)
    }

    /// Takes the redirect with which `from` answered, and returns its target. It refuses a loop, and
    /// more than `limit` in all.
    pub fn take(
        &mut self,
        from: &WebUrl,
        status: StatusCode,
        response: &HeaderMap,
        limit: usize,
    ) -> Result<WebUrl, Failure> {
        let moved_before = self.moved_to.take();
        let target = headers::location(response, from)?;
        self.visited.push((from.clone(), self.cookies_for(from)));
        self.cookies.receive(from, response);
        if self.visited.contains(&(target.clone(), self.cookies_for(&target))) {
            let target = excerpt(target.as_str(), 200);
            return Err(Failure::BadRedirect(format!("it loops back to {target}")));
        }
        if self.visited.len() > limit {
            return Err(Failure::BadRedirect(format!("more than {limit} in a row")));
        }
        self.has_temporary |= !matches!(status.as_u16(), 301 | 308);
        let moved_to = if self.has_temporary { moved_before } else { Some(target.clone()) };
        // A page that leads back to itself has not moved.
        self.moved_to = moved_to.filter(|_| target != self.visited[0].0);
        Ok(target)
    }

    pub fn cookies_for(&self, url: &WebUrl) -> Option<HeaderValue> {
        self.cookies.for_request(url)
    }

    /// Where the first URL has moved for good, if it says so.
    pub fn moved_to(self) -> Option<WebUrl> {
        self.moved_to
    }
}
