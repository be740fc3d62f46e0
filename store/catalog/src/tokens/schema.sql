-- Content users' tokens, by the hash of their secret.
CREATE TABLE tokens (
    name            TEXT PRIMARY KEY,
    hash            BLOB NOT NULL UNIQUE,
    admin           INTEGER NOT NULL,
    mirror          INTEGER NOT NULL,
    providers       TEXT,                        -- ids joined by commas; NULL is all
    created_at      INTEGER NOT NULL
);

-- The logins to the web pages that were logged out of, until their cookies expire.
CREATE TABLE ended_logins (
    login           BLOB PRIMARY KEY,
    expires_at      INTEGER NOT NULL
);
