//! Reading one setting's value from text.

use std::{net::IpAddr, path::PathBuf, time::Duration};

use anyhow::{Result, ensure};
use ipnet::IpNet;
use lcc_model::{Invalid, KeepRemoved, MediaPattern, VersionLimit, WebUrl, units};
use lcc_qm::OnExhausted;

use crate::log::Format;

/// A type that a setting can have.
pub trait Setting: Sized {
    fn read(text: &str) -> Result<Self>;
}

/// A number of bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Size(pub u64);

/// A value for which zero would stop the cache from working.
#[derive(Debug, Clone, Copy)]
pub struct Positive<T>(pub T);

/// Implements [`Setting`] for each type, by the expression that follows it.
macro_rules! readers {
    ($($type:ty: |$text:ident| $read:expr;)+) => {$(
        impl Setting for $type {
            fn read($text: &str) -> Result<Self> {
                Ok($read)
            }
        }
    )+};
}

readers! {
    u32: |text| units::parse_count(text)?;
    u64: |text| units::parse_count(text)?;
    String: |text| text.to_owned();
    PathBuf: |text| text.into();
    Duration: |text| units::parse_duration(text)?;
    Size: |text| Size(units::parse_size(text)?);
    MediaPattern: |text| text.parse()?;
    OnExhausted: |text| text.parse()?;
    KeepRemoved: |text| text.parse()?;
    VersionLimit: |text| text.parse()?;
    IpNet: |text| (text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)))
        .map_err(|_| Invalid::new(text, "a network such as 127.0.0.0/8"))?;
    WebUrl: |text| text.parse()?;
    Format: |text| text.parse()?;
    bool: |text| units::parse_flag(text)?;
    Period: |text| Period(units::parse_period(text)?);
}

/// How often a site is asked for something. It is from a second to a year.
#[derive(Debug, Clone, Copy)]
pub struct Period(pub Duration);

impl<T: Setting + Default + PartialEq> Setting for Positive<T> {
    fn read(text: &str) -> Result<Self> {
        let value = T::read(text)?;
        ensure!(value != T::default(), "it must be more than zero");
        Ok(Self(value))
    }
}

/// Empty text means that the setting is not set.
impl<T: Setting> Setting for Option<T> {
    fn read(text: &str) -> Result<Self> {
        if text.is_empty() { Ok(None) } else { T::read(text).map(Some) }
    }
}

/// `a, b` or `["a", "b"]`, with the quotes or after a shell has taken them.
impl<T: Setting> Setting for Vec<T> {
    fn read(text: &str) -> Result<Self> {
        let items = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
        let items = items.split(',').map(|item| item.trim().trim_matches(['"', '\'']));
        items.filter(|item| !item.is_empty()).map(T::read).collect()
    }
}
