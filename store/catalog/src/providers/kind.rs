//! How a provider came to be.

use lcc_sql::{Column, Param, Value};

/// How a provider came to be, and so how the cache learns of its changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ProviderKind {
    /// It proved control of its site.
    Registered,
    /// The operator added it.
    #[default]
    Added,
    /// An IndexNow ping created it. It has no password, and so cannot send a full set.
    Pinging,
    /// `lcc track` added it, and no owner has come since. It has no password either.
    Tracked,
}

impl ProviderKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Registered => "registered",
            Self::Added => "added",
            Self::Pinging => "pinging",
            Self::Tracked => "tracked",
        }
    }
}

impl Param for ProviderKind {
    fn value(&self) -> Value<'_> {
        self.as_str().value()
    }
}

impl Column for ProviderKind {
    fn read(value: Value) -> Option<Self> {
        let name = String::read(value)?;
        [Self::Registered, Self::Added, Self::Pinging, Self::Tracked]
            .into_iter()
            .find(|kind| kind.as_str() == name)
    }
}
