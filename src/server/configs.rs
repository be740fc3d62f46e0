//! Each part's configuration, from the settings.

use std::{net::SocketAddr, time::Duration};

use anyhow::{Result, bail};
use ipnet::IpNet;
use lcc_catalog::{HistorySettings, Quota, SubscriptionLimits};
use lcc_io::Space;
use lcc_io::bounds::{Memory, Sockets};
use lcc_mail::Mailer;
use lcc_uns::indexnow;

use crate::settings::Settings;

pub fn bot(
    settings: &Settings,
    allow_net: &[IpNet],
    public_url: &str,
    space: &Space,
) -> lcc_bot::Config {
    let fetch = &settings.fetch;
    let contact = fetch.contact.as_deref().unwrap_or(public_url);
    lcc_bot::Config {
        allow_net: allow_net.to_vec(),
        user_agent: format!("lcc/{} (+{contact})", env!("CARGO_PKG_VERSION")),
        max_body: fetch.max_body.0.0,
        timeout: fetch.timeout.0,
        idle_timeout: fetch.idle_timeout.0,
        proxy: fetch.proxy.clone(),
        ca_files: fetch.ca_files.clone(),
        robots_ttl: robots_ttl(settings),
        space: space.clone(),
    }
}

/// How many requests this machine makes at once: the setting, if the limit on open files allows it.
pub fn concurrency(settings: &Settings) -> u64 {
    let (wanted, possible) =
        (u64::from(settings.fetch.concurrency.0), Sockets::Fetches.count() as u64);
    if wanted > possible {
        tracing::warn!(
            "the limit on open files lowers fetch.concurrency to {possible}; raise it with `ulimit -n`"
        );
    }
    wanted.min(possible)
}

/// RFC 9309 allows robots.txt to be cached for a day at most.
fn robots_ttl(settings: &Settings) -> Duration {
    settings.fetch.robots_ttl.0.min(Duration::from_secs(24 * 3600))
}

pub fn queue(settings: &Settings) -> lcc_qm::Config {
    let queue = &settings.queue;
    lcc_qm::Config {
        retries: lcc_qm::Retries {
            first: queue.retry_first.0,
            max: queue.retry_max.0,
            attempts: queue.attempts.0,
            on_exhausted: queue.on_exhausted,
        },
        accepted: settings.intake.mime.clone(),
        robots_ttl: robots_ttl(settings),
        robots_memory: Memory::Robots.bytes() as usize,
        slow_after: Duration::from_secs(1),
        removal_grace: queue.removal_grace,
        high_water: queue.high_water,
    }
}

pub fn history(Settings { history, .. }: &Settings) -> HistorySettings {
    HistorySettings { versions: history.versions, keep_removed: history.keep_removed }
}

pub fn retention(Settings { expiry, feed, releases, .. }: &Settings) -> lcc_upkeep::Retention {
    lcc_upkeep::Retention {
        warn_after: expiry.warn_after.0,
        remove_after: expiry.remove_after.0,
        keep_tombstones: feed.keep_tombstones,
        keep_releases: releases.keep.0 as usize,
    }
}

pub fn text(settings: &Settings) -> lcc_text::Config {
    lcc_text::Config { extract: settings.text.extract }
}

pub fn tracker(Settings { track, .. }: &Settings) -> lcc_tracker::Config {
    lcc_tracker::Config {
        every: track.every.0,
        recheck: track.recheck.0,
        delay: track.delay,
        max_files: track.max_files.0,
    }
}

pub fn intake(Settings { intake, cluster, .. }: &Settings) -> lcc_uns::Config {
    lcc_uns::Config {
        accepted: intake.mime.clone(),
        max_set_urls: intake.max_set_urls.0,
        max_url_length: intake.max_url_length.0.0 as usize,
        idle_timeout: intake.idle_timeout.0,
        full_sets_per_day: intake.full_sets_per_day,
        spool_max: intake.spool_max.0,
        max_errors: intake.max_errors.0,
        lease: cluster.lease.0,
    }
}

/// The quota of providers that the operator did not add.
fn quota(Settings { quota, .. }: &Settings) -> Quota {
    Quota { files: Some(quota.files), space: Some(quota.space.0) }
}

pub fn indexnow(settings: &Settings) -> indexnow::Config {
    // While registration is closed, a ping must not create a provider either.
    let creates = settings.indexnow.create_providers && settings.registration.open;
    indexnow::Config {
        new_providers: creates.then(|| quota(settings)),
        urls_per_hour: settings.indexnow.urls_per_hour.0,
        hold: settings.indexnow.hold.0,
        forward: settings.indexnow.forward.clone(),
        retries: lcc_io::Backoff::new(settings.queue.retry_first.0, settings.queue.retry_max.0),
    }
}

pub fn registration(
    settings: &Settings,
    public_url: &str,
    uns: SocketAddr,
) -> Result<lcc_registration::Config> {
    let public_host =
        url::Url::parse(public_url).ok().and_then(|url| Some(url.host()?.to_string()));
    let scheme = if settings.tls.cert.is_some() { "tls://" } else { "" };
    Ok(lcc_registration::Config {
        mailer: mailer(settings)?,
        open: settings.registration.open,
        expires_after: settings.registration.expires_after.0,
        download_url: settings.registration.download_url.clone(),
        quota: quota(settings),
        public_url: public_url.to_owned(),
        uns_address: match public_host.filter(|_| uns.ip().is_unspecified()) {
            Some(host) => format!("{scheme}{host}:{}", uns.port()),
            None => format!("{scheme}{uns}"),
        },
    })
}

pub fn reading(settings: &Settings, public_url: &str, public_read: bool) -> lcc_reading::Config {
    lcc_reading::Config {
        public_read,
        public_url: public_url.to_owned(),
        keep_tombstones: settings.feed.keep_tombstones,
        release_timeout: lcc_model::Timeout(settings.releases.timeout.0),
    }
}

pub fn subscriptions(
    settings: &Settings,
    reading: &lcc_reading::Config,
) -> Result<lcc_subscriptions::Config> {
    let Settings { subscriptions, queue, websub, .. } = settings;
    Ok(lcc_subscriptions::Config {
        public_url: reading.public_url.clone(),
        public_read: reading.public_read,
        capacity: SubscriptionLimits {
            in_all: subscriptions.max,
            per_token: subscriptions.per_token,
        },
        retries: lcc_io::Backoff::new(queue.retry_first.0, queue.retry_max.0),
        keep_tombstones: reading.keep_tombstones,

        mailer: mailer(settings)?,
        max_attachment: subscriptions.max_attachment.0.0,
        websub_lease: websub.lease.0,
        pings_per_hour: websub.pings_per_hour.0,
    })
}

/// The client for the mail server, or `None` if none is set.
fn mailer(Settings { mail, .. }: &Settings) -> Result<Option<Mailer>> {
    match (&mail.smtp_url, &mail.from) {
        (Some(url), Some(from)) => Ok(Some(Mailer::new(url, from)?)),
        (None, _) => Ok(None),
        (Some(_), None) => bail!("mail.smtp_url needs mail.from, the sender's address"),
    }
}

/// The limits on bodies that robots in other processes send.
pub fn body_limits(settings: &Settings, space: &Space) -> lcc_bot::Limits {
    lcc_bot::Limits { max_body: settings.fetch.max_body.0.0, space: space.clone() }
}

/// This process's name among the robots: the setting, or else the host and the process id.
pub fn machine_id(settings: &Settings) -> String {
    let host = || rustix::system::uname().nodename().to_string_lossy().into_owned();
    settings
        .cluster
        .machine_id
        .clone()
        .unwrap_or_else(|| format!("{}:{}", host(), std::process::id()))
}
