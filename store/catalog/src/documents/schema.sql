-- The documents are the feed: a change moves the row to the next position.
CREATE TABLE documents (
    position        INTEGER PRIMARY KEY,
    provider        INTEGER NOT NULL,
    url             TEXT NOT NULL,
    mime            TEXT NOT NULL,
    long_url        TEXT,
    blob            INTEGER,                     -- NULL in a tombstone
    changed_at      INTEGER NOT NULL,
    declared        INTEGER NOT NULL,            -- the type came from a notice
    -- As the last notice gave them.
    fetch_url       TEXT,
    browse_url      TEXT,
    subtype         TEXT,
    charset         TEXT,
    mtime           INTEGER,
    len             INTEGER,
    md5             BLOB,
    fetch_window    TEXT,
    -- As the last response gave them.
    served_charset  TEXT,
    noindex         INTEGER NOT NULL,
    etag            TEXT,
    last_modified   TEXT,
    modified_at     INTEGER NOT NULL,
    fetched_at      INTEGER NOT NULL,
    -- The last set that listed it.
    set_number      INTEGER NOT NULL,
    confirmed_at    INTEGER NOT NULL,
    id              INTEGER NOT NULL,            -- its first position, which stays
    moved           INTEGER NOT NULL DEFAULT 0,  -- a tombstone of a provider that lives on elsewhere
    relabelled      INTEGER NOT NULL DEFAULT 0   -- it once had another subtype
);
CREATE INDEX documents_by_id ON documents (id);
CREATE UNIQUE INDEX documents_by_url ON documents (url, provider, mime);
CREATE INDEX documents_by_provider ON documents (provider, position);
CREATE INDEX documents_by_mime ON documents (mime, position);
CREATE INDEX documents_by_subtype ON documents (subtype, position) WHERE subtype IS NOT NULL;
CREATE INDEX documents_relabelled ON documents (position) WHERE relabelled = 1;
CREATE INDEX documents_by_blob ON documents (blob, provider) WHERE blob IS NOT NULL;
CREATE INDEX tombstones ON documents (position) WHERE blob IS NULL;

-- The versions before the current one.
CREATE TABLE versions (
    url             TEXT NOT NULL,
    provider        INTEGER NOT NULL,
    mime            TEXT NOT NULL,
    position        INTEGER NOT NULL,
    blob            INTEGER NOT NULL,
    modified_at     INTEGER NOT NULL,
    fetched_at      INTEGER NOT NULL,
    PRIMARY KEY (url, provider, mime, position)
) WITHOUT ROWID;
CREATE INDEX versions_by_blob ON versions (blob, provider);
