//! The settings file, which `lcc register` writes and `lcc notify` reads, and where files go.

use std::path::{self, Path, PathBuf};
use std::{env, fs, io::Write, iter};

use lcc_io::{At, SyntaxError, files::sync_folder};
use lcc_model::{Prefix, ProviderId, Sha256, WebUrl, text};
use serde::{Deserialize, Deserializer, Serialize, de::Error as _};

use crate::{Error, Server, Source, state::read_prefixes};

/// Declares [`Settings`] from the keys that take `one` value and those that take `many`.
macro_rules! settings {
    (one { $($(#[$doc:meta])* $one:ident: $type:ty,)+ } many { $($many:ident: $item:ty,)+ }) => {
        /// The notifier's settings. Each key is named after its option of `lcc notify`. It has no
        /// `Debug`, since it holds a password.
        #[derive(Clone, Default, Serialize, Deserialize)]
        #[serde(default)]
        pub struct Settings {
            $($(#[$doc])* pub $one: Option<$type>,)+
            $(#[serde(skip_serializing_if = "Vec::is_empty")] pub $many: Vec<$item>,)+
        }

        impl Settings {
            const KEYS: &[&str] = &[$(stringify!($one),)+ $(stringify!($many),)+];

            /// Takes from `other` each key that is not set here.
            fn or(self, other: Self) -> Self {
                Self {
                    $($one: self.$one.or(other.$one),)+
                    $($many: if self.$many.is_empty() { other.$many } else { self.$many },)+
                }
            }
        }
    };
}

settings! {
    one {
        url_prefix: Prefix,
        server: Server,
        #[serde(deserialize_with = "number_or_text")]
        provider: ProviderId,
        password: String,
        /// What the site must serve at `secret_url`. Both are set only until it is verified.
        secret: String,
        secret_url: WebUrl,
        dir: PathBuf,
        sitemap: String,
        urls: String,
        manifest: String,
        drp: String,
        state: PathBuf,
        partial: bool,
        before: String,
        after: String,
    }
    many {
        include: String,
        exclude: String,
        index: String,
        drop_extension: String,
        view: String,
        ca_file: PathBuf,
    }
}

impl Settings {
    /// `lcc/notify.toml` in the user's configuration folder, if there is one.
    pub fn default_path() -> Option<PathBuf> {
        Some(base_dir("XDG_CONFIG_HOME", ".config")?.join("lcc/notify.toml"))
    }

    /// Reads a settings file. Relative paths in it are relative to the file, and `~` is the home folder.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let bytes = fs::read(path).at("read", path)?;
        let invalid = |cause: String| Error::Usage(format!("{}: {cause}", path.display()));
        let text = text::decode(&bytes).ok_or_else(|| invalid("save the file as UTF-8".into()))?;
        let text = text::unix_lines(&text);
        let syntax = |error: toml::de::Error| {
            invalid(SyntaxError::new(&text, error.span(), error.message()).to_string())
        };
        let table: toml::Table = text.parse().map_err(syntax)?;
        if let Some(key) = table.keys().find(|key| !Self::KEYS.contains(&key.as_str())) {
            let nearest = Self::KEYS.iter().min_by_key(|known| strsim::levenshtein(known, key));
            let nearest = nearest.copied().unwrap_or_default();
            return Err(invalid(format!("{key:?} is no setting; did you mean {nearest}?")));
        }
        // An empty `dir` would name the folder of this very file.
        if let Some((key, _)) = table.iter().find(|(_, value)| value.as_str() == Some("")) {
            return Err(invalid(format!("{key} is empty: give it a value, or remove the line")));
        }
        let mut settings: Self = toml::from_str(&text).map_err(syntax)?;
        let base = path.parent().unwrap_or(Path::new(""));
        for path in settings.dir.iter_mut().chain(&mut settings.state).chain(&mut settings.ca_file)
        {
            *path = base.join(from_home(path));
        }
        let Self { sitemap, urls, manifest, drp, .. } = &mut settings;
        for list in [sitemap, urls, manifest, drp].into_iter().flatten() {
            if let Ok(crate::Location::File(path)) = list.parse() {
                *list = base.join(from_home(&path)).display().to_string();
            }
        }
        Ok(settings)
    }

    /// Replaces the file in one step. Only its owner can read it.
    pub fn save(&self, path: &Path) -> Result<(), Error> {
        let write = || {
            let path = path::absolute(path)?;
            let dir = path.parent().unwrap_or(&path);
            fs::create_dir_all(dir)?;
            let mut file = tempfile::NamedTempFile::new_in(dir)?;
            let text = toml::to_string(self).map_err(std::io::Error::other)?;
            write!(file, "# Read by `lcc notify`. Keep it private: it holds a password.\n{text}")?;
            file.as_file().sync_all()?;
            file.persist(&path)?;
            sync_folder(dir).map_err(|error| error.cause)
        };
        Ok(write().at("write", path)?)
    }

    /// Fills in what these options leave open from a settings `file`.
    pub fn over(self, mut file: Self) -> Self {
        if !matches!(self.source(), Ok(None)) {
            (file.dir, file.sitemap, file.urls, file.manifest, file.drp) = Default::default();
        }
        // A password goes only to the cache and the provider that it was saved for.
        if differ(&self.server, &file.server) || differ(&self.provider, &file.provider) {
            file.password = None;
        }
        self.or(file)
    }

    /// Whether the two name different sites or providers.
    pub fn is_other_site(&self, other: &Self) -> bool {
        differ(&self.url_prefix, &other.url_prefix) || differ(&self.provider, &other.provider)
    }

    /// The one source that the settings name, if they name any.
    pub fn source(&self) -> Result<Option<Source>, Error> {
        let list = |text: &Option<String>, source: fn(_) -> Source| {
            text.as_ref().map(|text| text.parse().map(source))
        };
        let sources = [
            self.dir.clone().map(|dir| Ok(Source::Folder(dir))),
            list(&self.sitemap, Source::Sitemap),
            list(&self.urls, Source::Urls),
            list(&self.manifest, Source::Manifest),
            list(&self.drp, Source::Drp),
        ];
        let mut sources = sources.into_iter().flatten();
        match (sources.next(), sources.next()) {
            (source, None) => source.transpose().map_err(Error::usage),
            _ => Err(Error::Usage("give only one of dir, sitemap, urls, manifest and drp".into())),
        }
    }

    /// The folder of the state: the one that was named, or one per source, prefix and account.
    pub fn state_dir(&self, source: &Source, server: &Server) -> Result<PathBuf, Error> {
        if let Some(dir) = &self.state {
            return Ok(dir.clone());
        }
        let no_home = || Error::Usage("there is no home folder for the state: give --state".into());
        let name = |text: String| Sha256::of(text.as_bytes()).to_string()[..16].to_owned();
        let prefix = self.url_prefix.as_ref().map_or("", Prefix::as_str);
        let site = (base_dir("XDG_STATE_HOME", ".local/state").ok_or_else(no_home)?)
            .join("lcc/notify")
            .join(name(format!("{} {prefix}", source.identity())));
        if let Some(provider) = self.provider {
            return Ok(site.join(name(format!("{server} {provider}"))));
        }
        // A dry run need not name the account, and then means the only one.
        let accounts: Vec<_> = fs::read_dir(&site).into_iter().flatten().flatten().collect();
        Ok(if let [only] = &accounts[..] { only.path() } else { site })
    }

    /// The provider's prefixes as an earlier run was told them: one with this `state`, or else one of
    /// the same account with another source or prefix.
    pub fn recall_prefixes(&self, state: &Path) -> Vec<Prefix> {
        let is_per_account = self.state.is_none() && self.provider.is_some();
        let sites = state
            .ancestors()
            .nth(2)
            .filter(|_| is_per_account)
            .and_then(|all| fs::read_dir(all).ok());
        let account = state.file_name().unwrap_or_default();
        let others = sites.into_iter().flatten().flatten().map(|site| site.path().join(account));
        iter::once(state.to_owned())
            .chain(others)
            .find_map(|dir| read_prefixes(&dir))
            .unwrap_or_default()
    }
}

/// A path with the home folder in place of a `~` at its start. No shell reads a settings file.
fn from_home(path: &Path) -> PathBuf {
    match (path.strip_prefix("~"), env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => path.to_owned(),
    }
}

/// True if both are set, to different values.
fn differ<T: PartialEq>(ours: &Option<T>, theirs: &Option<T>) -> bool {
    ours.is_some() && theirs.is_some() && ours != theirs
}

/// The XDG folder that `variable` names, or else its default under the home folder.
fn base_dir(variable: &str, in_home: &str) -> Option<PathBuf> {
    let named = env::var_os(variable).map(PathBuf::from).filter(|dir| dir.is_absolute());
    named.or_else(|| Some(env::home_dir()?.join(in_home)))
}

/// Reads a provider's id with or without quotes.
fn number_or_text<'de, D: Deserializer<'de>>(from: D) -> Result<Option<ProviderId>, D::Error> {
    let value = toml::Value::deserialize(from)?;
    let text = value.as_str().map_or_else(|| value.to_string(), Into::into);
    text.parse().map(Some).map_err(D::Error::custom)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    fn load(text: &str) -> Result<Settings, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        Settings::load(file.path()).map_err(|error| error.to_string())
    }

    #[test]
    fn a_mistake_is_named_without_showing_the_password() {
        for (text, cause) in [
            ("exlude = []", "did you mean exclude?"),
            ("dir = ''", "dir is empty"),
            ("provider = 7\npassword = hunter2", "line 2"),
        ] {
            let error = load(text).err().unwrap();
            assert!(error.contains(cause) && !error.contains("hunter2"), "{error}");
        }
    }

    #[test]
    fn a_tilde_is_the_home_folder() {
        let settings = load("dir = '~/site'\nstate = '/~/a'").unwrap();
        assert_eq!(settings.dir, env::home_dir().map(|home| home.join("site")));
        assert_eq!(settings.state, Some("/~/a".into()));
    }

    #[test]
    fn a_saved_password_is_private_and_goes_only_to_its_own_cache() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("new/notify.toml");
        load("server = 'a:1'\nprovider = 7\npassword = 'p'").unwrap().save(&path).unwrap();
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);

        let password =
            |options| load(options).unwrap().over(Settings::load(&path).unwrap()).password;
        assert_eq!(password("server = 'a:1'").as_deref(), Some("p"));
        assert_eq!(password("server = 'b:1'"), None);
        assert_eq!(password("provider = 8"), None);
    }
}
