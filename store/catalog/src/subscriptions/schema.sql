-- What each subscriber asked for, and how far its deliveries have got.
CREATE TABLE subscriptions (
    id              INTEGER PRIMARY KEY,         -- random
    token           TEXT,                        -- its name; NULL for WebSub without one
    created_at      INTEGER NOT NULL,
    watched         TEXT NOT NULL,
    is_prefix       INTEGER NOT NULL,
    rendition       TEXT NOT NULL DEFAULT 'bytes',
    channel         TEXT NOT NULL,
    target          TEXT NOT NULL,
    topic           TEXT,
    period          INTEGER NOT NULL,            -- the interval
    secret          BLOB,
    attaches        INTEGER NOT NULL,
    has_diffs       INTEGER NOT NULL DEFAULT 0,
    confirmed       INTEGER NOT NULL,
    expires_at      INTEGER,
    -- Its progress, which only the courier writes.
    feed_cursor     TEXT NOT NULL,               -- '' is the start of the feed
    baseline        TEXT,
    resync          INTEGER NOT NULL DEFAULT 0,
    is_outdated     INTEGER NOT NULL DEFAULT 0,  -- its token reads other providers than it did
    due_at          INTEGER,
    failures        INTEGER NOT NULL DEFAULT 0,
    error           TEXT,
    delivered_at    INTEGER
);

-- One row, whose revision rises when a subscription begins or ends.
CREATE TABLE roster (
    revision        INTEGER NOT NULL
);
INSERT INTO roster (revision) VALUES (0);
