//! What an error of the PostgreSQL driver means.

use std::{error::Error as _, fmt::Display};

use tokio_postgres::types::WrongType;

use crate::Error;

/// The classes of SQLSTATE that are about the statement or its values: an unsupported feature, too
/// many rows, bad data, a broken constraint, wrong SQL, and a limit such as an index entry's size.
const REJECTIONS: [&str; 6] = ["0A", "21", "22", "23", "42", "54"];
/// A missing privilege is in class 42, but it passes once the operator has granted it.
const INSUFFICIENT_PRIVILEGE: &str = "42501";

/// The error in one line, without the statement's values.
pub(crate) fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

/// Sorts an error from the server at `address`. What is not known to be a rejection is an outage.
pub(crate) fn classify(address: impl Display, error: &tokio_postgres::Error) -> Error {
    let message = format!("{address}: {}", describe(error));
    let is_rejection = match error.code() {
        Some(state) => is_rejection(state.code()),
        None => error.source().is_some_and(|cause| cause.is::<WrongType>()),
    };
    if is_rejection { Error::Rejected(message) } else { Error::Unavailable(message) }
}

fn is_rejection(state: &str) -> bool {
    state != INSUFFICIENT_PRIVILEGE && REJECTIONS.iter().any(|class| state.starts_with(class))
}

/// True if the connection cannot be used after this error.
pub(crate) fn ends_connection(error: &tokio_postgres::Error) -> bool {
    error.as_db_error().is_none_or(|refusal| refusal.severity() == "FATAL")
}

#[cfg(test)]
mod tests {
    use tokio_postgres::error::SqlState;

    use super::*;

    #[test]
    fn only_a_fault_of_the_statement_is_a_rejection() {
        for (state, expected) in [
            (SqlState::UNIQUE_VIOLATION, true),
            (SqlState::UNTRANSLATABLE_CHARACTER, true),
            (SqlState::PROGRAM_LIMIT_EXCEEDED, true),
            (SqlState::UNDEFINED_COLUMN, true),
            (SqlState::INSUFFICIENT_PRIVILEGE, false),
            (SqlState::READ_ONLY_SQL_TRANSACTION, false),
            (SqlState::DISK_FULL, false),
            (SqlState::LOCK_NOT_AVAILABLE, false),
            (SqlState::ADMIN_SHUTDOWN, false),
            (SqlState::T_R_DEADLOCK_DETECTED, false),
        ] {
            assert_eq!(is_rejection(state.code()), expected, "{state:?}");
        }
    }
}
