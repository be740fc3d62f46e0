use std::{str::FromStr, time::Duration};

use crate::{Invalid, Window};

/// How a provider's site may be fetched from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Terms {
    /// A larger one goes first.
    pub priority: i32,
    /// Bytes per second.
    pub bandwidth: Option<u64>,
    /// Between the end of one request and the start of the next.
    pub delay: Duration,
    pub connections: u32,
    pub window: Option<Window>,
    pub robots: RobotsPolicy,
    pub paused: bool,
}

impl Terms {
    pub const MAX_CONNECTIONS: u32 = 64;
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
