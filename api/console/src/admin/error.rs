//! Why the operator's request is not carried out.

use axum::http::StatusCode;
use lcc_catalog::Error as CatalogError;
use lcc_model::ProviderId;
use lcc_net::Problem;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{field}: {why}")]
    Invalid { field: &'static str, why: String },
    #[error(
        "provider {0} has an owner, whose documents these are; stop it without --remove, or \
         remove the owner too with `lcc provider remove {0}`"
    )]
    HasOwner(ProviderId),
    #[error(
        "this is a front, which has only tokens; providers are managed at their sub-cache, whose \
         address `lcc front list` shows"
    )]
    AtFront,
    #[error(transparent)]
    Catalog(#[from] CatalogError),
    #[error(transparent)]
    Store(#[from] lcc_store::Error),
}

impl Error {
    pub fn invalid(field: &'static str, why: impl ToString) -> Self {
        Self::Invalid { field, why: why.to_string() }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let conflict = |error| Self::new(StatusCode::CONFLICT, error);
        match error {
            Error::Invalid { field, why } => Self::invalid(field, why),
            Error::Catalog(
                CatalogError::NoProvider(_) | CatalogError::NoTrack(_) | CatalogError::NoToken(_),
            ) => Self::not_found(error),
            Error::Catalog(CatalogError::TokenExists(_)) => conflict(error).beside("name"),
            Error::HasOwner(_)
            | Error::AtFront
            | Error::Catalog(CatalogError::Front(_) | CatalogError::Moving(_)) => conflict(error),
            Error::Catalog(error) => Self::storage(error),
            Error::Store(error) => Self::storage(error),
        }
    }
}
