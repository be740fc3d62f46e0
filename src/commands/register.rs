//! `lcc register`: proves control of a site, and saves the settings for `lcc notify`.

use std::io::{self, IsTerminal};
use std::path::{self, Path, PathBuf};
use std::{fs, os::unix::fs::PermissionsExt};

use anyhow::{Context, Result, anyhow, bail, ensure};
use lcc_agent::{Error, Registrar, Registration, Server, Settings};
use lcc_model::Prefix;
use serde_json::json;

use super::notify::with_exit;
use crate::{defaults, exit::Exit, terminal::Terminal};

#[derive(clap::Args)]
#[command(after_help = "\
The cache checks that the site serves a secret file. If that file has to be deployed first, the
command ends with status 75: deploy, then run the same command again.")]
pub struct Register {
    /// The site, or the part of it that is yours, such as https://example.org/blog/
    #[arg(value_parser = |text: &str| text.parse::<lcc_model::SiteAddress>().map(|site| site.prefix))]
    url_prefix: Prefix,
    /// The cache's HTTP address
    #[arg(long, value_name = "URL", env = "LCC_SERVER", default_value = defaults::SERVER_URL)]
    server: Prefix,
    /// The folder that is served at URL_PREFIX; the secret file is written there
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Where the cache may send mail about this provider
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,
    /// The settings file to write [default: ~/.config/lcc/notify.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Trust the authorities in this PEM file too
    #[arg(long, value_name = "FILE")]
    ca_file: Vec<PathBuf>,
}

impl Register {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let path = self.config.clone().or_else(Settings::default_path);
        let path = path::absolute(path.context("there is no home folder: give --config")?)?;
        let mut settings = self.settings(&path).map_err(|error| Exit::Usage.because(error))?;
        let registrar = Registrar::new(&self.server, &settings.ca_file).map_err(with_exit)?;

        if settings.provider.is_none() {
            let begun = registrar.begin(&self.url_prefix, self.email.as_deref()).await;
            let Registration { id, password, secret, secret_url, registered_to } =
                begun.map_err(with_exit)?;
            if let Some(other) = registered_to {
                self.confirm_second_account(other, terminal)?;
            }
            (settings.provider, settings.password) = (Some(id), Some(password));
            (settings.secret, settings.secret_url) = (Some(secret), Some(secret_url));
            // The cache shows the password only once, so it is saved before anything can fail.
            settings.save(&path)?;
        }
        if let Some(registration) = unverified(&settings) {
            let file = match &settings.dir {
                Some(dir) => Some(write_secret(dir, &registration)?),
                None => None,
            };
            match verify(&registrar, &registration, file.as_deref(), terminal).await {
                Ok(prefix) => settings.url_prefix = Some(prefix),
                Err(Error::Http { status: 422, detail }) => {
                    settings.save(&path)?;
                    return report_pending(&registration, file.as_deref(), &detail, terminal);
                }
                Err(error) if error.is_temporary() => return Err(with_exit(error)),
                Err(error) => bail!("{error}; to start again, remove {}", path.display()),
            }
            (settings.secret, settings.secret_url) = (None, None);
            settings.save(&path)?;
            if let Some(file) = file
                && let Err(error) = fs::remove_file(file)
            {
                terminal.note(format_args!("warning: cannot remove the secret file: {error}"));
            }
        } else if self.dir.is_some() {
            settings.save(&path)?;
        }
        self.report(&settings, &path, terminal)
    }

    /// Says that the site has an account, and asks a person at the terminal before it gets another.
    fn confirm_second_account(
        &self,
        other: lcc_model::ProviderId,
        terminal: &Terminal,
    ) -> Result<()> {
        let Self { url_prefix, server, .. } = self;
        terminal.note(format_args!(
            "warning: {url_prefix} is registered already, as provider {other}. A second account \
             stores its pages twice.\n\
             To use the first, run `lcc notify DIR --url-prefix {url_prefix} --server {server} \
             --provider {other}` with its password in LCC_PASSWORD. {server}recover replaces a lost one."
        ));
        if io::stdin().is_terminal() && !terminal.is_json() {
            terminal.note("Press Enter to make a second account, or Ctrl-D to stop.");
            let line = tokio::task::block_in_place(|| io::stdin().read_line(&mut String::new()));
            ensure!(line.is_ok_and(|length| length > 0), "nothing was registered");
        }
        Ok(())
    }

    /// These options, over the settings that an earlier attempt saved at `path`.
    fn settings(&self, path: &Path) -> Result<Settings> {
        let options = Settings {
            url_prefix: Some(self.url_prefix.clone()),
            server: Some(Server::Http(self.server.clone())),
            dir: self.dir.as_ref().map(path::absolute).transpose()?,
            ca_file: self.ca_file.iter().map(path::absolute).collect::<io::Result<_>>()?,
            ..Settings::default()
        };
        if let Some(dir) = &options.dir {
            ensure!(dir.is_dir(), "{} is not a folder", dir.display());
            ensure!(
                !path.starts_with(dir),
                "the settings file holds the password: give a --config outside the site's folder"
            );
        }
        let saved = if path.exists() { Settings::load(path)? } else { Settings::default() };
        ensure!(
            saved.provider.is_none()
                || (!options.is_other_site(&saved) && options.server == saved.server),
            "{} holds the settings of another site or cache: name a new file with --config",
            path.display()
        );
        Ok(options.over(saved))
    }

    /// Says that the site is registered, and what to run next.
    fn report(&self, settings: &Settings, path: &Path, terminal: &Terminal) -> Result<Exit> {
        let id = settings.provider.context("the settings name no provider")?;
        let prefix = settings.url_prefix.as_ref().unwrap_or(&self.url_prefix);
        let folder = if matches!(settings.source(), Ok(Some(_))) { "" } else { " DIR" };
        let config = self.config.as_ref().map(|path| format!(" --config {}", path.display()));
        let text = format!(
            "{prefix} is registered as provider {id}. Its password is in {}.\n\
             Next, and after every change to the site: lcc notify{folder}{}",
            path.display(),
            config.unwrap_or_default(),
        );
        let document = json!({"verified": true, "id": id, "url_prefix": prefix, "settings": path});
        terminal.result(&document, text)?;
        Ok(Exit::Done)
    }
}

/// The saved registration, if it has yet to be verified.
fn unverified(settings: &Settings) -> Option<Registration> {
    let Settings { provider, password, secret, secret_url, .. } = settings.clone();
    Some(Registration {
        id: provider?,
        password: password?,
        secret: secret?,
        secret_url: secret_url?,
        registered_to: None,
    })
}

/// Writes the secret file into the site's folder, and returns its path.
fn write_secret(dir: &Path, registration: &Registration) -> Result<PathBuf> {
    let unexpected =
        || anyhow!("the cache asks for an unexpected file, {}", registration.secret_url);
    let file = dir.join(registration.file_name().ok_or_else(unexpected)?);
    fs::write(&file, &registration.secret)
        // The web server must be able to read it, whatever the umask.
        .and_then(|()| fs::set_permissions(&file, fs::Permissions::from_mode(0o644)))
        .with_context(|| format!("cannot write {}", file.display()))?;
    Ok(file)
}

/// Has the cache look for the secret: once or, with a person at the terminal, until it is found.
async fn verify(
    registrar: &Registrar,
    registration: &Registration,
    file: Option<&Path>,
    terminal: &Terminal,
) -> Result<Prefix, Error> {
    let is_interactive = io::stdin().is_terminal() && !terminal.is_json();
    loop {
        let result = registrar.verify(registration).await;
        let (Err(Error::Http { status: 422, detail }), true) = (&result, is_interactive) else {
            return result;
        };
        terminal.note(instructions(registration, file, detail));
        terminal.note("Press Enter to check again, or Ctrl-D to come back later.");
        let line = tokio::task::block_in_place(|| io::stdin().read_line(&mut String::new()));
        if !line.is_ok_and(|length| length > 0) {
            return result;
        }
    }
}

/// Says why the check failed, and how to publish the secret.
fn instructions(registration: &Registration, file: Option<&Path>, detail: &str) -> String {
    let Registration { secret, secret_url, .. } = registration;
    let step = match file {
        Some(file) => format!("Deploy {}, so that it is served at {secret_url}", file.display()),
        None => format!("Publish a file at {secret_url} that holds only this line:\n  {secret}"),
    };
    format!("Not verified yet: {detail}\n{step}")
}

/// Ends the command with instructions, while the secret is not yet served.
fn report_pending(
    registration: &Registration,
    file: Option<&Path>,
    detail: &str,
    terminal: &Terminal,
) -> Result<Exit> {
    let Registration { id, secret, secret_url, .. } = registration;
    terminal.note(instructions(registration, file, detail));
    let document = json!({
        "verified": false, "id": id, "secret": secret, "secret_url": secret_url, "detail": detail,
    });
    terminal.result(&document, "Then run this command again.")?;
    Ok(Exit::TryLater)
}
