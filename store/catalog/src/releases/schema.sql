-- A release holds the files that began at or before its position, and ended after it.
CREATE TABLE releases (
    provider        INTEGER NOT NULL,
    number          INTEGER NOT NULL,
    tag             INTEGER NOT NULL,            -- random
    position        INTEGER NOT NULL,
    made_at         INTEGER NOT NULL,
    documents       INTEGER NOT NULL,
    bytes           INTEGER NOT NULL,
    waiting         INTEGER NOT NULL,
    dropped         INTEGER NOT NULL DEFAULT 0,  -- its files are being erased
    -- Its latest rollout.
    state           TEXT NOT NULL DEFAULT 'cancelled',
    quorum          INTEGER NOT NULL DEFAULT 0,
    deadline        INTEGER NOT NULL DEFAULT 0,
    installed_at    INTEGER,
    has_timed_out   INTEGER NOT NULL DEFAULT 0,  -- and the provider has begun no rollout since
    was_rolled_back INTEGER NOT NULL DEFAULT 0,  -- when it was last left
    PRIMARY KEY (provider, number)
) WITHOUT ROWID;
CREATE INDEX releases_staging ON releases (deadline) WHERE state = 'staging';
CREATE INDEX releases_timed_out ON releases (provider) WHERE has_timed_out = 1;

-- The changes of each provider's feed that its releases need.
CREATE TABLE release_files (
    provider        INTEGER NOT NULL,
    position        INTEGER NOT NULL,
    ended           INTEGER,                     -- the position of the document's next change
    url             TEXT NOT NULL,
    mime            TEXT NOT NULL,
    long_url        TEXT,
    blob            INTEGER,                     -- NULL for a removal
    charset         TEXT,
    changed_at      INTEGER NOT NULL,
    PRIMARY KEY (provider, position)
) WITHOUT ROWID;
CREATE UNIQUE INDEX release_files_open ON release_files (provider, url, mime) WHERE ended IS NULL;
CREATE INDEX release_files_ended ON release_files (provider, ended) WHERE ended IS NOT NULL;
CREATE INDEX release_files_by_blob ON release_files (blob, provider, position);

-- Releases that are yet to be made.
CREATE TABLE release_orders (
    provider        INTEGER NOT NULL,
    tag             INTEGER NOT NULL,            -- of the release that it will make
    due_at          INTEGER,                     -- NULL is each time that the queue has drained
    quorum          INTEGER NOT NULL,
    timeout         INTEGER NOT NULL,
    PRIMARY KEY (provider, tag)
);

-- What each mirror last reported. Releases are named by number and tag.
CREATE TABLE mirrors (
    provider        INTEGER NOT NULL,
    name            TEXT NOT NULL,
    installed       TEXT,
    staged          TEXT,
    failed          TEXT,
    failure         TEXT,
    seen_at         INTEGER NOT NULL,
    was_in_time     INTEGER NOT NULL DEFAULT 0,  -- it had the last release that timed out
    place           BLOB,                        -- of that report's sender
    run             BLOB,
    doubted_until   INTEGER,                     -- an earlier sender may still be running
    clashes_until   INTEGER,                     -- two senders have taken turns
    PRIMARY KEY (provider, name)
);
