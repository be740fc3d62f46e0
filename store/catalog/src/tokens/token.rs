//! What a token allows, and looking one up.

use jiff::Timestamp;
use lcc_model::{ProviderId, Secret, Sha256};
use lcc_sql::{FromRow, Row};

use crate::Result;
use crate::database::handles;

handles! {
    /// Looks tokens up, and makes and revokes them.
    pub struct TokensHandle;
}

/// A token, without its secret.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub struct Token {
    pub name: String,
    /// It is the operator's.
    pub admin: bool,
    /// It may report as a mirror, and so have a say in the quorum.
    pub mirror: bool,
    /// The providers whose documents it may read. `None` is all of them.
    pub providers: Option<Vec<ProviderId>>,
    pub created_at: Timestamp,
}

impl Token {
    /// The name of the token that a server is given in a variable.
    pub const OF_VARIABLE: &str = "$LCC_ADMIN_TOKEN";

    /// That token. The catalog never has its secret, and has a row for it only once it subscribes.
    pub fn of_variable() -> Self {
        let (name, created_at) = (Self::OF_VARIABLE.into(), Timestamp::UNIX_EPOCH);
        Self { name, admin: true, mirror: false, providers: None, created_at }
    }
}

/// The columns that a [`Token`] is read from, with its table as `t`.
pub(crate) const TOKEN_COLUMNS: &str = "t.name, t.admin, t.mirror, t.providers, t.created_at";

impl FromRow for Token {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        let split = |ids: String| ids.split(',').filter_map(|id| id.parse().ok()).collect();
        Ok(Self {
            name: row.get("name")?,
            admin: row.get("admin")?,
            mirror: row.get("mirror")?,
            providers: row.get::<Option<String>>("providers")?.map(split),
            created_at: row.get("created_at")?,
        })
    }
}

impl TokensHandle {
    /// All tokens, by name.
    pub fn all(&self) -> Result<Vec<Token>> {
        self.0.all(&format!("SELECT {TOKEN_COLUMNS} FROM tokens t ORDER BY name"), &[])
    }

    /// The hash of the operator's token with this name.
    pub fn admin_hash(&self, name: &str) -> Result<Option<Sha256>> {
        self.0.optional("SELECT hash FROM tokens WHERE name = ?1 AND admin = 1", &[&name])
    }

    /// The token with this secret. The look-up is by hash, so its timing tells nothing about any
    /// secret.
    pub fn find(&self, secret: &Secret) -> Result<Option<Token>> {
        let sql = format!("SELECT {TOKEN_COLUMNS} FROM tokens t WHERE hash = ?1");
        self.0.optional(&sql, &[&secret.hash()])
    }
}
