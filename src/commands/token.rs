//! `lcc token`: adds, lists and revokes the tokens of content users, directly in the catalog.

use anyhow::Result;
use jiff::Timestamp;
use lcc_catalog::Token;
use lcc_model::{Invalid, ProviderId, Secret};
use lcc_store::Store;
use serde_json::{Value, json};

use crate::{data::Data, exit::Exit, table::table, terminal::Terminal};

#[derive(clap::Args)]
pub struct Tokens {
    #[command(flatten)]
    data: Data,

    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a token and print it
    Add {
        /// Whose it is
        #[arg(value_parser = parse_name)]
        name: String,
        /// It also opens the operator's page, makes releases and mirrors
        #[arg(long)]
        admin: bool,
        /// It also lets `lcc mirror` report, and so count toward a release's quorum
        #[arg(long)]
        mirror: bool,
        /// Limit it to this provider's documents. Repeat for several
        #[arg(
            long = "provider",
            value_name = "ID",
            value_delimiter = ',',
            conflicts_with = "admin"
        )]
        providers: Vec<ProviderId>,
    },
    /// List the tokens by name
    List,
    /// End a token
    Revoke { name: String },
}

fn parse_name(text: &str) -> Result<String, Invalid> {
    let fits = (1..=200).contains(&text.len()) && !text.contains(char::is_control);
    if fits {
        Ok(text.to_owned())
    } else {
        Err(Invalid::new(text, "a name of 1 to 200 printable bytes"))
    }
}

impl Tokens {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let is_new = matches!(self.action, Action::Add { .. });
        let (document, text) = self.data.with(|store| self.action.perform(store)).await?;
        terminal.result(&document, text)?;
        if is_new && !terminal.is_json() {
            terminal.note(
                "Keep the token: it cannot be shown again. `lcc pull` reads it from LCC_TOKEN.",
            );
        }
        Ok(Exit::Done)
    }
}

impl Action {
    /// Carries the action out, and returns its result as a JSON document and as text.
    fn perform(self, store: &Store) -> Result<(Value, String)> {
        match self {
            Self::Add { name, admin, mirror, providers } => {
                let providers = Some(providers).filter(|providers| !providers.is_empty());
                let (token, secret) = (
                    Token { name, admin, mirror, providers, created_at: Timestamp::now() },
                    Secret::generate(),
                );
                store.catalog.tokens().add(&token, &secret)?;
                Ok((json!({"token": secret.reveal(), "name": token.name}), secret.reveal().into()))
            }
            Self::List => {
                let tokens = store.catalog.tokens().all()?;
                let heading = ["NAME", "CREATED", "MAY"].map(String::from);
                let row = |token: &Token| {
                    [token.name.clone(), format!("{:.0}", token.created_at), rights(token)]
                };
                Ok((json!(tokens), table(std::iter::once(heading).chain(tokens.iter().map(row)))))
            }
            Self::Revoke { name } => {
                store.catalog.tokens().revoke(&name)?;
                Ok((
                    json!({"name": name, "revoked": true}),
                    format!("The token {name:?} is revoked."),
                ))
            }
        }
    }
}

/// What a token may do, in words.
fn rights(token: &Token) -> String {
    let may = if token.mirror { "read and mirror" } else { "read" };
    match &token.providers {
        _ if token.admin => "read and administer".into(),
        None => may.into(),
        Some(ids) => format!(
            "{may} providers {}",
            ids.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
        ),
    }
}
