//! The logins to the web pages that have been ended before their time.

use jiff::Timestamp;
use lcc_model::Sha256;
use lcc_sql::insert;

use crate::Result;
use crate::database::handles;

handles! {
    /// Ends logins. Each is known by a hash of its cookie.
    pub struct LoginsHandle;
}

impl LoginsHandle {
    /// Remembers that a login has ended, for as long as its cookie would have worked.
    pub fn end(&self, login: Sha256, expires_at: Timestamp) -> Result<()> {
        self.0.write(|tx| {
            insert!(
                tx.db,
                ended_logins { login: login, expires_at: expires_at },
                "ON CONFLICT DO NOTHING"
            )?;
            Ok(())
        })
    }

    pub fn has_ended(&self, login: Sha256) -> Result<bool> {
        self.0.one("SELECT COUNT(*) FROM ended_logins WHERE login = ?1", &[&login])
    }
}
