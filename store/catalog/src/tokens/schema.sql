-- Content users' tokens, by the hash of their secret.
CREATE TABLE tokens (
    name            TEXT PRIMARY KEY,
    hash            BLOB NOT NULL UNIQUE,
    admin           INTEGER NOT NULL,
    mirror          INTEGER NOT NULL,
    providers       TEXT,                        -- ids joined by commas; NULL is all
    created_at      INTEGER NOT NULL
);
