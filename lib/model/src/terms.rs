//! The limits within which a provider's site is fetched from.

use std::{str::FromStr, time::Duration};

use crate::{Invalid, Window};

/// How a provider's site may be fetched from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Terms {
    /// The provider's rank in the queue. A larger one goes first.
    pub priority: i32,
    /// The most bytes per second.
    pub bandwidth: Option<u64>,
    /// The pause between the end of one request and the start of the next.
    pub delay: Duration,
    /// The most requests at once.
    pub connections: u32,
    /// When fetching is allowed. Without a window, it always is.
    pub window: Option<Window>,
    pub robots: RobotsPolicy,
    pub paused: bool,
}

/// What a provider asks for itself. It can narrow the operator's terms, and never widen them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct OwnLimits {
    pub bandwidth: Option<u64>,
    pub window: Option<Window>,
}

impl Terms {
    pub const MAX_CONNECTIONS: u32 = 64;

    /// These terms with the lower of the two bandwidths, and open only when both windows are.
    pub fn narrowed_by(&self, own: &OwnLimits) -> Self {
        let window = match (&own.window, &self.window) {
            (Some(own), Some(operators)) => Some(own.and(operators)),
            (own, operators) => own.clone().or(operators.clone()),
        };
        Self {
            bandwidth: self.bandwidth.into_iter().chain(own.bandwidth).min(),
            window,
            ..self.clone()
        }
    }
}

impl Default for Terms {
    fn default() -> Self {
        Self {
            priority: 0,
            bandwidth: None,
            delay: Duration::ZERO,
            connections: 1,
            window: None,
            robots: RobotsPolicy::Obey,
            paused: false,
        }
    }
}

/// Whether a site's robots.txt applies to a provider's URLs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RobotsPolicy {
    Obey,
    Ignore,
}

impl RobotsPolicy {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Obey => "obey",
            Self::Ignore => "ignore",
        }
    }
}

impl FromStr for RobotsPolicy {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text {
            "obey" => Ok(Self::Obey),
            "ignore" => Ok(Self::Ignore),
            _ => Err(Invalid::new(text, "obey or ignore")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_provider_only_narrows_the_terms() {
        let window = |text: &str| Some(text.parse().unwrap());
        let terms = Terms { bandwidth: Some(100), window: window("Sat,Sun"), ..Terms::default() };
        assert_eq!(terms.narrowed_by(&OwnLimits::default()), terms);
        for (asked, in_force) in [(50, 50), (500, 100)] {
            let own = OwnLimits { bandwidth: Some(asked), window: window("08:00-09:00") };
            let Terms { bandwidth, window, .. } = terms.narrowed_by(&own);
            let opens = window.unwrap().next_open("2026-01-01T00:00Z".parse().unwrap()).unwrap();
            assert_eq!((bandwidth, &*opens.to_string()), (Some(in_force), "2026-01-03T08:00:00Z"));
        }
    }
}
