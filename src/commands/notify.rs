//! `lcc notify`: tells the cache what changed on a site.

mod reporter;

use std::{path::PathBuf, time::Duration};

use anyhow::{Result, anyhow};
use lcc_agent::{
    Account, Error, Event, Hooks, Job, Notifier, Op, RuleSettings, Server, Settings, Summary, Wait,
    Watch,
};
use lcc_model::{Prefix, ProviderId, Secret, SetKind, units::parse_duration};
use serde_json::json;

use self::reporter::{Reporter, describe};
use crate::{defaults, exit::Exit, secrets, signals, terminal::Terminal};

#[derive(clap::Args)]
#[command(after_help = "\
After `lcc register`, a plain `lcc notify` is enough. Otherwise:
  LCC_PASSWORD=… lcc notify public --url-prefix https://example.org/ --server HOST:PORT --provider 7")]
pub struct Notify {
    /// The site's folder
    #[arg(group = "source")]
    dir: Option<PathBuf>,
    /// The URL at which that folder is served
    #[arg(long, value_name = "URL")]
    url_prefix: Option<Prefix>,
    /// The cache: HOST:PORT, tls://HOST:PORT or an http(s) URL. Else that of the settings, or
    /// LCC_SERVER [default: 127.0.0.1:8471]
    #[arg(long)]
    server: Option<Server>,
    /// The provider's id
    #[arg(long, value_name = "ID")]
    provider: Option<ProviderId>,
    /// Read the password from this file, not from LCC_PASSWORD
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Trust the authorities in this PEM file too
    #[arg(long, value_name = "FILE")]
    ca_file: Vec<PathBuf>,
    /// The settings file [default: ~/.config/lcc/notify.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where to remember what was sent [default: under ~/.local/state/lcc]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Send a full set: the cache removes whatever it does not list under the prefix
    #[arg(long)]
    full: bool,
    /// Never send a full set, since this source is only a part of the provider's documents
    #[arg(long, conflicts_with = "full")]
    partial: bool,
    /// Go ahead even if most of the site would be removed
    #[arg(long)]
    force: bool,
    /// Print what would be sent, without connecting
    #[arg(long, conflicts_with = "watch")]
    dry_run: bool,
    /// Return only when the cache has finished with this set, and any earlier ones
    #[arg(long)]
    wait: bool,
    /// Stop waiting after this long, with status 75
    #[arg(long, value_name = "DURATION", requires = "wait", value_parser = parse_duration)]
    timeout: Option<Duration>,
    /// Run this shell command first; if it fails, nothing is sent
    #[arg(long, value_name = "COMMAND")]
    before: Option<String>,
    /// Run this shell command afterwards, with LCC_OUTCOME set
    #[arg(long, value_name = "COMMAND")]
    after: Option<String>,

    /// A sitemap, a sitemap index, or an RSS or Atom feed
    #[arg(long, value_name = "FILE_OR_URL", group = "source", help_heading = "In place of DIR")]
    sitemap: Option<String>,
    /// Changed URLs, one a line; - is standard input
    #[arg(long, value_name = "FILE", group = "source", help_heading = "In place of DIR")]
    urls: Option<String>,
    /// Lines of ADD, CHG or DEL and a path, or the output of git diff --name-status
    #[arg(long, value_name = "FILE", group = "source", help_heading = "In place of DIR")]
    manifest: Option<String>,
    /// A DRP index
    #[arg(long, value_name = "FILE_OR_URL", group = "source", help_heading = "In place of DIR")]
    drp: Option<String>,

    /// Send only paths that match, as in '*.html' or 'docs/'
    #[arg(long, value_name = "PATTERN", help_heading = "Files and URLs")]
    include: Vec<String>,
    /// Leave out paths that match
    #[arg(long, value_name = "PATTERN", help_heading = "Files and URLs")]
    exclude: Vec<String>,
    /// A file that stands for its folder; '' for none [default: index.html]
    #[arg(long, value_name = "NAME", help_heading = "Files and URLs")]
    index: Vec<String>,
    /// An extension that URLs leave out: with html, a.html is PREFIX/a
    #[arg(long, value_name = "EXTENSION", help_heading = "Files and URLs")]
    drop_extension: Vec<String>,
    /// An extension of extra views: with md, a.md is a view of a.html
    #[arg(long, value_name = "EXTENSION", help_heading = "Files and URLs")]
    view: Vec<String>,

    /// Keep running, and send each change as it happens
    #[arg(long, help_heading = "Watching")]
    watch: bool,
    /// How long the folder must be quiet before a scan
    #[arg(long, value_name = "DURATION", help_heading = "Watching")]
    #[arg(default_value = "200ms", value_parser = parse_duration)]
    settle: Duration,
    /// Scan at this interval and ignore events, as a network file system needs
    #[arg(long, value_name = "DURATION", help_heading = "Watching", requires = "watch")]
    #[arg(num_args = 0..=1, default_missing_value = "2s", value_parser = parse_interval)]
    poll: Option<Duration>,
    /// How often to ask whether the cache has errors or wants a full set
    #[arg(long, value_name = "DURATION", help_heading = "Watching")]
    #[arg(default_value = "1h", value_parser = parse_interval)]
    check_every: Duration,
}

fn parse_interval(text: &str) -> Result<Duration> {
    Some(parse_duration(text)?).filter(|d| !d.is_zero()).ok_or_else(|| anyhow!("it must not be 0"))
}

impl Notify {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let settings = self.settings().map_err(with_exit)?;
        let server = settings.server.clone().map_or_else(server_by_default, Ok)?;
        let job = self.job(&settings, &server).map_err(with_exit)?;
        let reporter =
            if self.watch { Reporter::new(terminal) } else { Reporter::with_progress(terminal) };
        let observer = |event: Event<'_>| reporter.show(event);

        if self.dry_run {
            let prefixes = settings.recall_prefixes(&job.state);
            let (notices, summary) = job.dry_run(prefixes, &observer).await.map_err(with_exit)?;
            reporter.end_run();
            let lines = notices.iter().map(|notice| {
                let op = if notice.op == Op::Update { "update" } else { "delete" };
                let view = notice.mimetype.as_ref().map(|mime| format!(" ({mime})"));
                format!("{op} {}{}\n", notice.url, view.unwrap_or_default())
            });
            let text: String =
                if notices.is_empty() { "Nothing to send.".into() } else { lines.collect() };
            terminal.result(&json!({"notices": notices}), text)?;
            return Ok(exit(&summary));
        }

        let account = self.account(&settings, server)?;
        let mut notifier = Notifier::open(job, account, &observer).map_err(with_exit)?;
        if self.watch {
            let watch =
                Watch { settle: self.settle, poll: self.poll, check_every: self.check_every };
            let shutdown = signals::shutdown()?;
            return match shutdown.run_until_cancelled(notifier.watch(watch, &observer)).await {
                Some(Err(error)) => Err(with_exit(error)),
                None => Ok(Exit::Done),
            };
        }
        let result = notifier.run(&observer).await;
        reporter.end_run();
        let summary = result.map_err(with_exit)?;
        terminal.result(&summary, describe(&summary))?;
        Ok(exit(&summary))
    }

    /// The options, with the settings file filling in what they leave open.
    fn settings(&self) -> Result<Settings, Error> {
        let options = Settings {
            url_prefix: self.url_prefix.clone(),
            server: self.server.clone(),
            provider: self.provider,
            dir: self.dir.clone(),
            sitemap: self.sitemap.clone(),
            urls: self.urls.clone(),
            manifest: self.manifest.clone(),
            drp: self.drp.clone(),
            state: self.state.clone(),
            partial: (self.partial || self.full).then_some(self.partial),
            before: self.before.clone(),
            after: self.after.clone(),
            include: self.include.clone(),
            exclude: self.exclude.clone(),
            index: self.index.clone(),
            drop_extension: self.drop_extension.clone(),
            view: self.view.clone(),
            ca_file: self.ca_file.clone(),
            ..Settings::default()
        };
        let file = match (&self.config, Settings::default_path().filter(|path| path.exists())) {
            (Some(named), _) => Some(Settings::load(named)?),
            // Another site's hooks and rules must not apply just because they are the default.
            (None, Some(path)) => {
                Some(Settings::load(&path)?).filter(|f| !options.is_other_site(f))
            }
            (None, None) => None,
        };
        Ok(options.over(file.unwrap_or_default()))
    }

    fn job(&self, settings: &Settings, server: &Server) -> Result<Job, Error> {
        let missing = "give the site's folder, or --sitemap, --urls, --manifest or --drp";
        let source = settings.source()?.ok_or_else(|| Error::Usage(missing.into()))?;
        let state = settings.state_dir(&source, server)?;
        let Settings { include, exclude, index, drop_extension, view, before, after, .. } =
            settings.clone();
        let partial = (settings.partial == Some(true)).then_some(SetKind::Partial);
        Ok(Job {
            source,
            prefix: settings.url_prefix.clone(),
            rules: RuleSettings { include, exclude, index, drop_extension, view },
            state,
            set: self.full.then_some(SetKind::Full).or(partial),
            force: self.force,
            wait: self.wait.then_some(Wait { timeout: self.timeout }),
            hooks: Hooks { before, after },
            ca_files: settings.ca_file.clone(),
        })
    }

    /// The provider's id and password. A password that is given now wins over the saved one.
    fn account(&self, settings: &Settings, server: Server) -> Result<Account> {
        let usage = |advice: &'static str| Exit::Usage.because(anyhow!(advice));
        if settings.secret.is_some() {
            return Err(usage("the registration is not finished: run `lcc register` again"));
        }
        let provider = settings.provider.ok_or_else(|| {
            usage("give --provider; `lcc register` or the operator's `lcc provider add` makes one")
        })?;
        let password = secrets::read(secrets::PASSWORD, self.password_file.as_deref())?
            .or(settings.password.as_deref().map(Secret::new))
            .ok_or_else(|| {
                usage("set LCC_PASSWORD to the provider's password, or give --password-file")
            })?;
        Ok(Account { server, provider, password })
    }
}

/// Attaches to a notifier's error the exit status that fits it.
pub fn with_exit(error: Error) -> anyhow::Error {
    match error {
        Error::Usage(_) => Exit::Usage.because(error),
        _ if error.is_temporary() => Exit::TryLater.because(error),
        _ => error.into(),
    }
}

/// The exit status of a run that reached its end.
fn exit(summary: &Summary) -> Exit {
    if summary.is_clean() { Exit::Done } else { Exit::Partly }
}

/// The server if neither a flag nor the settings name one. A site's settings go before the variable,
/// since their password is for their cache.
fn server_by_default() -> Result<Server> {
    match std::env::var("LCC_SERVER").ok().filter(|text| !text.is_empty()) {
        Some(text) => {
            text.parse().map_err(|why| Exit::Usage.because(anyhow::anyhow!("LCC_SERVER: {why}")))
        }
        None => Ok(Server::Tcp(defaults::UNS.into())),
    }
}
