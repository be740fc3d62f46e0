//! Every setting of the server, with its default. `docs/configuration.md` explains them.

mod sources;
mod value;

use std::{path::PathBuf, time::Duration};

use ipnet::IpNet;
use lcc_model::{KeepRemoved, MediaPattern, VersionLimit, WebUrl};
use lcc_qm::OnExhausted;

pub use sources::Sources;
pub use value::Setting;
use value::{Period, Positive, Size};

/// Declares [`Settings`] and a struct for each section. A default is text, as a user would write
/// it.
macro_rules! settings {
    ($($section:ident: $Section:ident { $($key:ident: $type:ty = $default:literal,)+ })+) => {
        /// The server's settings, with a field for each section.
        #[derive(Debug, Clone)]
        pub struct Settings {
            $(pub $section: $Section,)+
        }

        $(
            #[derive(Debug, Clone)]
            pub struct $Section {
                $(pub $key: $type,)+
            }
        )+

        impl Default for Settings {
            fn default() -> Self {
                Self {
                    $($section: $Section {
                        $($key: Setting::read($default).expect("the defaults are valid"),)+
                    },)+
                }
            }
        }

        impl Settings {
            /// Each key, with its default.
            pub const ALL: &[(&str, &str)] =
                &[$($((concat!(stringify!($section), ".", stringify!($key)), $default),)+)+];

            /// Sets `key` to the value that `text` gives. `None` if there is no such key.
            fn set(&mut self, key: &str, text: &str) -> Option<anyhow::Result<()>> {
                match key.split_once('.')? {
                    $($((stringify!($section), stringify!($key)) => {
                        match Setting::read(text.trim()) {
                            Ok(value) => self.$section.$key = value,
                            Err(error) => return Some(Err(error)),
                        }
                        Some(Ok(()))
                    })+)+
                    _ => None,
                }
            }
        }
    };
}

settings! {
    intake: Intake {
        mime: Vec<MediaPattern> = "*/*",
        max_set_urls: Positive<u64> = "10000000",
        max_url_length: Positive<Size> = "8KiB",
        idle_timeout: Positive<Duration> = "60s",
        full_sets_per_day: u32 = "24",
        spool_max: Size = "8GiB",
        max_errors: Positive<u64> = "100",
    }
    registration: Registration {
        open: bool = "true",
        expires_after: Positive<Duration> = "1d",
        download_url: Option<WebUrl> = "",
    }
    indexnow: IndexNow {
        create_providers: bool = "true",
        urls_per_hour: Positive<u32> = "30000",
        hold: Positive<Duration> = "10m",
        forward: Vec<WebUrl> = "",
    }
    quota: Quota {
        files: u64 = "1000000",
        space: Size = "10GiB",
    }
    queue: Queue {
        high_water: u64 = "50000000",
        retry_first: Positive<Duration> = "30s",
        retry_max: Positive<Duration> = "1h",
        attempts: Positive<u32> = "8",
        on_exhausted: OnExhausted = "keep",
        removal_grace: Duration = "1d",
    }
    fetch: Fetch {
        concurrency: Positive<u32> = "64",
        max_body: Positive<Size> = "256MiB",
        timeout: Positive<Duration> = "10m",
        idle_timeout: Positive<Duration> = "30s",
        robots_ttl: Positive<Duration> = "1h",
        contact: Option<String> = "",
        proxy: Option<String> = "",
        ca_files: Vec<PathBuf> = "",
    }
    track: Track {
        every: Period = "15m",
        recheck: Period = "1d",
        delay: Duration = "250ms",
        max_files: Positive<u64> = "100000",
    }
    feed: Feed {
        keep_tombstones: Duration = "90d",
    }
    text: Text {
        extract: bool = "true",
    }
    history: History {
        versions: VersionLimit = "20",
        keep_removed: KeepRemoved = "0s",
    }
    releases: Releases {
        keep: Positive<u32> = "5",
        timeout: Positive<Duration> = "10m",
    }
    expiry: Expiry {
        warn_after: Positive<Duration> = "90d",
        remove_after: Positive<Duration> = "180d",
    }
    mail: Mail {
        smtp_url: Option<String> = "",
        from: Option<String> = "",
    }
    subscriptions: Subscriptions {
        max: u64 = "10000",
        per_token: u64 = "1000",
        max_attachment: Positive<Size> = "5MiB",
    }
    websub: WebSub {
        lease: Positive<Duration> = "10d",
        pings_per_hour: Positive<u32> = "3600",
    }
    tls: Tls {
        cert: Option<PathBuf> = "",
        key: Option<PathBuf> = "",
    }
    cluster: Cluster {
        lease: Positive<Duration> = "15s",
        machine_id: Option<String> = "",
    }
    http: Http {
        trusted_proxies: Vec<IpNet> = "",
        shutdown_delay: Duration = "0s",
    }
    log: Log {
        format: crate::log::Format = "text",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_gives_every_setting_with_its_default() {
        let manual = include_str!("../../docs/configuration.md");
        for (key, default) in Settings::ALL {
            let row = format!("| `{key}` | `{default}` |").replace(" `` ", " ");
            assert!(manual.contains(&row), "{row}");
        }
    }

    #[test]
    fn the_manual_gives_every_code() {
        for code in lcc_model::Code::ALL {
            assert!(
                include_str!("../../docs/protocol.md").contains(&format!("| {code} |")),
                "{code}"
            );
        }
    }
}
