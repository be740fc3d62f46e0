//! Why the catalog does not do what was asked.

use lcc_model::ProviderId;

use crate::{ReleaseError, UpgradeError};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A statement failed. [`lcc_sql::Error`] tells an outage from one that always will.
    #[error(transparent)]
    Sql(#[from] lcc_sql::Error),
    #[error(transparent)]
    NewerFormat(#[from] lcc_io::NewerFormat),
    #[error(transparent)]
    Upgrade(#[from] UpgradeError),
    /// A new cache is refused a database that cannot hold every character.
    #[error(
        "this database's encoding is {0}, which cannot hold all of Unicode; give one that was made \
         with `createdb --encoding=UTF8 --locale=C --template=template0`"
    )]
    Encoding(String),
    #[error("this cache's content is in {0}")]
    ContentElsewhere(String),
    /// `lcc migrate` has left this catalog, or has not finished filling it.
    #[error("{0}")]
    Moved(String),
    /// A front cannot take a sub-cache, or move a provider.
    #[error("{0}")]
    Front(String),
    #[error(
        "provider {0} is being moved to another sub-cache; try again there when `lcc front move` has ended, \
         and run that again if it was interrupted"
    )]
    Moving(ProviderId),
    #[error("cannot migrate: {0}")]
    Migration(String),
    #[error("there is no provider {0}; `lcc provider list` shows them")]
    NoProvider(ProviderId),
    #[error("provider {0} is not tracked; `lcc track list` shows those that are")]
    NoTrack(ProviderId),
    #[error(transparent)]
    Release(#[from] ReleaseError),
    #[error("there is no token named {0:?}; `lcc token list` shows them")]
    NoToken(String),
    #[error("a token named {0:?} exists; revoke it first, or choose another name")]
    TokenExists(String),
}

impl Error {
    /// True if the database is down, busy or full, so that the same call may succeed later.
    pub fn is_outage(&self) -> bool {
        matches!(self, Self::Sql(error) if error.is_outage())
    }

    /// True if the database refuses some row. Others may well go through.
    pub fn is_rejection(&self) -> bool {
        matches!(self, Self::Sql(lcc_sql::Error::Rejected(_)))
    }
}

impl lcc_io::StorageError for Error {}
