//! The numbered reasons for which the cache refuses something or a fetch fails, each with advice.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Why something was refused or failed: a site's HTTP status, or a number from 1000 up.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(transparent)]
pub struct Code(pub u16);

/// Declares a constant for each code, whose advice is also its documentation.
macro_rules! codes {
    ($($number:literal $name:ident $advice:literal,)+) => {
        impl Code {
            $(#[doc = $advice] pub const $name: Self = Self($number);)+

            /// Every code of the cache's own.
            pub const ALL: &[Self] = &[$(Self::$name),+];

            /// What the provider can do about it.
            pub fn advice(self) -> &'static str {
                match self.0 {
                    $($number => $advice,)+
                    404 | 410 => "If the page should exist, check that it is published at this URL.",
                    301 | 302 => "If the redirect is meant, notify the URL that it leads to.",
                    401 | 403 | 405 | 406 => "Let the cache's robot read the page without a login or challenge.",
                    500 | 502 | 504 => "The site failed on this page. Look for the request in its error log.",
                    429 | 503 => "The site asked for patience. Lower the bandwidth limit if this recurs.",
                    _ => "Look for this request in the site's error log.",
                }
            }
        }
    };
}

codes! {
    // A whole message or set.
    1000 MALFORMED "Send well-formed XML, in the order that the protocol gives.",
    1001 TOO_LARGE "Stay within the limit that the message names; split the set if need be.",
    1002 BAD_CREDENTIALS "Check the provider id and password.",
    1003 TOO_MANY_ATTEMPTS "Check the password, and wait before trying again.",
    1004 TRY_LATER "Nothing was stored. Send the set again later.",
    1005 TIMED_OUT "Send the message without long pauses.",
    1006 NO_FULL_SETS_LEFT "Send a partial set, or wait for the daily allowance.",
    // One entry of a set.
    1100 BAD_URL "Correct the URL.",
    1101 OUT_OF_SCOPE "Prove control of the prefix that holds this URL.",
    1102 TYPE_NOT_ACCEPTED "Leave out media types that the cache does not list.",
    1103 BAD_ATTRIBUTE "Correct the attribute that the message names.",
    1104 URL_TOO_LONG "Shorten the URL.",
    1105 FILE_QUOTA "Remove documents, or ask the operator for a larger quota.",
    1106 SPACE_QUOTA "Remove large documents, or ask the operator for more space.",
    1107 TOO_MANY_WINDOWS "Use fewer different windows.",
    // A fetch.
    1200 DNS "Check that the site's name resolves from outside.",
    1201 CONNECT "Check that the site accepts connections from the cache.",
    1202 TLS "Check the site's certificate and its chain, and that it speaks https at all.",
    1203 ADDRESS_REFUSED "Ask the operator to allow the site's network with --allow-net.",
    1204 FETCH_TIMED_OUT "Make the page answer and finish sooner.",
    1205 BROKEN_RESPONSE "Check the server or proxy that cut the response short.",
    1206 BODY_TOO_LARGE "Leave the file out, or ask the operator to raise fetch.max_body.",
    1207 BAD_ENCODING "Make the body match its Content-Encoding header.",
    1208 BAD_REDIRECT "End the redirect loop, or correct the Location header.",
    1209 REDIRECT_OUT_OF_SCOPE "Notify the URL that the page moved to, as that site's provider.",
    1210 ROBOTS "Allow the user agent lcc in robots.txt, or leave the URL out.",
    1211 STALE "Notify again once the site or its CDN serves the new version.",
    1212 NOT_STORABLE "Ask the operator to look for this URL in the cache's log.",
}

impl Code {
    /// Whether the same request may succeed later, unchanged.
    pub fn is_temporary(self) -> bool {
        [Self::TRY_LATER, Self::TIMED_OUT, Self::NO_FULL_SETS_LEFT].contains(&self)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A code with its reason in English.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema, thiserror::Error)]
pub struct Refusal {
    pub code: Code,
    pub reason: String,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.code.0 {
            // The reason names the site's status already.
            ..1000 => f.write_str(&self.reason),
            code => write!(f, "{} (code {code})", self.reason),
        }
    }
}

impl Refusal {
    pub fn new(code: Code, reason: impl fmt::Display) -> Self {
        Self { code, reason: reason.to_string() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_code_of_the_cache_is_added_to_its_reason() {
        assert_eq!(Refusal::new(Code(404), "404 Not Found").to_string(), "404 Not Found");
        assert_eq!(Refusal::new(Code::DNS, "no name").to_string(), "no name (code 1200)");
    }
}
