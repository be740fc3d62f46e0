//! What the demo does, step by step, and what it says about it.

use lcc_io::Blocking;
use std::path::{Path, PathBuf};
use std::{fmt::Display, fs, time::Instant};

use anyhow::{Context, Result, bail};
use indicatif::{HumanCount, ProgressBar};
use lcc_agent::{Account, Event, Job, Notifier, Registrar, Source, Wait};
use lcc_capi::Client;
use lcc_model::{Prefix, RobotsPolicy, Secret, WebUrl, text::printable, units::size};
use lcc_pull::Pull;
use lcc_store::Store;
use serde::Serialize;
use tokio::task::block_in_place;

use super::files::{self, Changes, Inventory};
use super::markdown::{MarkdownReader, SearchIndex};
use super::site::{Site, Traffic, file_of};
use crate::terminal::count;
use crate::{server::Server, terminal::Terminal};

/// The demo's steps, and the running cache and site that they use.
pub struct Walkthrough<'a> {
    cache: Prefix,
    uns_address: String,
    store: Store,
    site: &'a Site,
    folder: &'a Path,
    terminal: &'a Terminal,
}

/// The measurements of one notify and pull.
#[derive(Serialize)]
struct Round {
    updates: u64,
    removals: u64,
    #[serde(flatten)]
    traffic: Traffic,
    /// The requests that a crawler would have needed: one for every file, and one for each file
    /// that turns out to be gone.
    recrawl_requests: u64,
    #[serde(skip)]
    inventory: Inventory,
}

impl<'a> Walkthrough<'a> {
    pub fn new(
        server: &Server,
        site: &'a Site,
        folder: &'a Path,
        terminal: &'a Terminal,
    ) -> Result<Self> {
        let (uns_address, store) = (server.address("uns").to_owned(), server.store.clone());
        Ok(Self {
            cache: server.address("http").parse()?,
            uns_address,
            store,
            site,
            folder,
            terminal,
        })
    }

    /// Takes all the steps, on a copy of `dir` or on the built-in site, and returns the site's
    /// account. It fails unless the pulled copy equals the site after each round.
    pub async fn run(&self, dir: Option<&Path>) -> Result<Account> {
        match dir {
            Some(dir) => self.copy_site(dir).await?,
            None => block_in_place(|| files::write_sample(&self.site.folder))?,
        }
        let what =
            dir.map_or("a built-in site".into(), |dir| format!("a copy of {}", dir.display()));
        self.say("1. Start a site and a cache, in a temporary folder")?;
        self.detail("site", format_args!("{}, {what}", self.site.prefix))?;
        self.detail("cache", &self.cache)?;

        self.say("\n2. The site registers")?;
        let account = self.register().await?;
        let job = Job { wait: Some(Wait::default()), ..self.job(&self.site.folder) };
        let mut notifier = Notifier::open(job, account.clone(), &|_| {})?;
        let client = Client::new(self.cache.as_str(), None)?;
        let mut pull =
            Pull::open(self.folder.join("copy"), client.clone(), Default::default()).await?;

        self.say("\n3. It lists its files, the cache fetches them, and a reader pulls them")?;
        let first = self.round(&mut notifier, &mut pull).await?;

        self.say("\n4. The site changes, and says what changed")?;
        let Changes { edited, added, deleted } =
            block_in_place(|| files::change(&self.site.folder, &first.inventory))?;
        self.detail("edited", names(&edited))?;
        self.detail("added", added.display())?;
        self.detail("deleted", names(deleted.as_slice()))?;
        let second = self.round(&mut notifier, &mut pull).await?;

        self.say(
            "\n5. The site is rebuilt, and a reader of Markdown hears only of the real change",
        )?;
        let mut reader = MarkdownReader::new(client.clone());
        reader.news(&self.terminal.progress("extracting", None)).await?;
        let index = SearchIndex::new(client, self.folder.join("index"));
        let indexed = index.update(&self.terminal.progress("indexing", None)).await?.written;
        let pages =
            block_in_place(|| files::rebuild(&self.site.folder, &second.inventory, &added))?;
        self.detail(
            "stamped",
            format_args!("all {}, with the time of the build", count(pages, "page")),
        )?;
        self.detail("edited", format_args!("one sentence of {}", added.display()))?;
        let third = self.round(&mut notifier, &mut pull).await?;
        let news = reader.news(&self.terminal.progress("extracting", None)).await?;
        self.detail("markdown", count(news.len() as u64, "change"))?;
        for change in news.iter().take(3) {
            self.detail("", reader.last_line(change).await?)?;
        }

        self.say("\n6. A search index follows the Markdown, and finds the edited sentence")?;
        let search = self.find_edit(&index, indexed).await?;

        let summary = format!(
            "\nThe rebuild changed the bytes of {}. A reader of Markdown was told of {}.\n\
             The update took {}. A recrawl would have taken {}.",
            count(third.updates, "page"),
            HumanCount(news.len() as u64),
            count(second.traffic.requests, "request"),
            HumanCount(second.recrawl_requests),
        );
        let document = serde_json::json!({
            "identical": true,
            "first": first,
            "update": second,
            "rebuild": third,
            "markdown_changes": news.len(),
            "search": search,
        });
        self.terminal.result(&document, summary)?;
        Ok(account)
    }

    /// Brings an index of so many pages up to date, and searches it for the edit.
    async fn find_edit(&self, index: &SearchIndex, pages: u64) -> Result<serde_json::Value> {
        let written = index.update(&self.terminal.progress("indexing", None)).await?.written;
        self.detail("indexed", format_args!("{written} of {} again", count(pages, "page")))?;
        self.detail("searched", files::QUERY)?;
        let hit =
            index.best_hit(files::QUERY).await?.context("the search has not found the edit")?;
        self.detail("found", format_args!("{}: {}", hit.url, hit.snippet))?;
        Ok(serde_json::json!({"written": written, "hit": hit}))
    }

    /// Says what there is to try while the demo keeps running.
    pub fn suggest_commands(&self, Account { provider, password, .. }: &Account) {
        let (cache, prefix) = (&self.cache, &self.site.prefix);
        let (site, password) = (self.site.folder.display(), password.reveal());
        let (state, index) = (self.folder.join("your-state"), self.folder.join("index"));
        self.terminal.note(format_args!(
            "
It keeps running until Ctrl-C, and then removes its folder. Try:
  curl '{cache}v1/changes?limit=3'
  lcc pull copy --server {cache} --as markdown
  lcc search lighthouse --index {}
  {cache}login in a browser, as provider {provider} with the password {password}
Or edit a file in {site}, and then:
  LCC_PASSWORD={password} lcc notify {site} --url-prefix {prefix} --server {cache} --provider {provider} --state {}",
            index.display(),
            state.display()
        ));
    }

    /// Copies the files that a notifier would find in `dir`.
    async fn copy_site(&self, dir: &Path) -> Result<()> {
        let bar = self.terminal.progress("copying", None);
        let (notices, _) =
            self.job(dir).dry_run(Vec::new(), &|event| self.show(event, &bar)).await?;
        for (notice, done) in notices.iter().zip(1..) {
            let file = file_of(notice.url.parse::<WebUrl>()?.path());
            let file = file.with_context(|| format!("{} names no file", notice.url))?;
            block_in_place(|| files::copy(&dir.join(&file), &self.site.folder.join(&file)))?;
            bar.set_position(done);
            // Yield, so that Ctrl-C is noticed.
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    fn job(&self, dir: &Path) -> Job {
        let prefix = Some(self.site.prefix.clone());
        Job::new(Source::Folder(dir.into()), prefix, self.folder.join("state"))
    }

    /// Registers the site as a provider, by publishing a secret file on it.
    async fn register(&self) -> Result<Account> {
        let registrar = Registrar::new(&self.cache, &[])?;
        let registration = registrar.begin(&self.site.prefix, None).await?;
        let file = self.site.folder.join(registration.file_name().context("no secret file")?);
        fs::write(&file, &registration.secret)?;
        self.detail("published", format_args!("a secret at {}", registration.secret_url))?;
        let (provider, prefix) = (registration.id, registrar.verify(&registration).await?);
        fs::remove_file(file)?;
        self.detail(
            "verified",
            format_args!("provider {provider} may notify URLs under {prefix}"),
        )?;

        if self.site.folder.join("robots.txt").is_file() {
            let ignore = move |store: &Store| {
                store.catalog.providers().edit(|editor| {
                    editor.amend(provider, |terms, _| terms.robots = RobotsPolicy::Ignore)
                })
            };
            self.store.run(ignore).await?;
            self.detail("robots.txt", "ignored here, so that every file can be compared")?;
        }
        let server = lcc_agent::Server::Tcp(self.uns_address.clone());
        Ok(Account { server, provider, password: Secret::new(&registration.password) })
    }

    /// Notifies the cache, pulls from it, and compares the copy with the site.
    async fn round(&self, notifier: &mut Notifier, pull: &mut Pull) -> Result<Round> {
        // Earlier requests are no part of this round.
        self.site.take_traffic();
        let (start, bar) = (Instant::now(), self.terminal.progress("fetching", None));
        let summary = notifier.run(&|event| self.show(event, &bar)).await?;
        let (traffic, seconds) = (self.site.take_traffic(), start.elapsed().as_secs_f32());
        let (updates, removals) = (summary.updates, summary.removals);
        let (notices, requests) = (count(updates, "update"), count(traffic.requests, "request"));
        self.detail("notified", format_args!("{notices}, {}", count(removals, "removal")))?;
        let bytes = size(traffic.bytes);
        self.detail("fetched", format_args!("{bytes} in {requests}, {seconds:.2} s"))?;

        bar.set_prefix("pulling");
        let before = pull.tally();
        let after = pull.catch_up(|tally| bar.set_position(tally.written)).await?;
        let written = count(after.written - before.written, "file");
        let removed = after.removed - before.removed;
        self.detail("pulled", format_args!("{written} written, {removed} removed"))?;

        let copy = self.folder.join("copy").join(self.site.prefix.url().authority());
        let inventory = block_in_place(|| files::inventory(&self.site.folder))?;
        let copied = block_in_place(|| files::inventory(&copy))?;
        if let Some(file) = files::difference(&inventory, &copied) {
            bail!("the pulled copy differs from the site at {}", file.display());
        }
        let files = inventory.len() as u64;
        self.detail(
            "compared",
            format_args!("the copy equals the site: {}", count(files, "file")),
        )?;
        Ok(Round { updates, removals, traffic, recrawl_requests: files + removals, inventory })
    }

    /// Shows one of the notifier's events, as progress or as a note.
    fn show(&self, event: Event, bar: &ProgressBar) {
        match event {
            Event::Found(count) | Event::Waiting { processing: count } => bar.set_position(count),
            Event::Warning(warning) => self.terminal.note(format_args!("warning: {warning}")),
            Event::Rejected(error) | Event::Retrying(error) | Event::Failed { error, .. } => {
                self.terminal.note(format_args!("{}: {}", error.url, error.refusal));
            }
            Event::Sent { .. } | Event::Ran(_) => {}
        }
    }

    /// Prints a line, unless the output is JSON.
    fn say(&self, line: impl Display) -> Result<()> {
        if self.terminal.is_json() { Ok(()) } else { Ok(self.terminal.line(line)?) }
    }

    fn detail(&self, label: &str, text: impl Display) -> Result<()> {
        self.say(format_args!("   {label:<11}{}", printable(&text.to_string())))
    }
}

/// Names up to two files, and counts the others.
fn names(files: &[PathBuf]) -> String {
    match files {
        [] => "nothing".into(),
        [one] => one.display().to_string(),
        [one, other] => format!("{}, {}", one.display(), other.display()),
        [one, others @ ..] => format!("{} and {} others", one.display(), others.len()),
    }
}
