-- A lane holds the URLs of a provider that wait for the same things, so none blocks another.
CREATE TABLE lanes (
    provider        INTEGER NOT NULL,
    lane            INTEGER NOT NULL,
    origin          TEXT NOT NULL,
    fetch_window    TEXT,
    retries         INTEGER NOT NULL,
    waiting         INTEGER NOT NULL,
    held_under      TEXT,                        -- the prefix, in a lane of held URLs
    -- The outage of that prefix. There is none while `outage_rounds` is 0.
    outage_rounds   INTEGER NOT NULL DEFAULT 0,
    outage_lasted   INTEGER NOT NULL DEFAULT 0,
    outage_seen_at  INTEGER NOT NULL DEFAULT 0,
    outage_until    INTEGER NOT NULL DEFAULT 0,
    is_polled       INTEGER NOT NULL DEFAULT 0,  -- its rows are the tracker's
    PRIMARY KEY (provider, lane)
) WITHOUT ROWID;

-- The URLs that wait to be fetched, in the order in which each lane gives them out.
CREATE TABLE queue_rows (
    provider        INTEGER NOT NULL,
    lane            INTEGER NOT NULL,
    due             INTEGER NOT NULL,            -- 0 outside the lanes of retries
    place           INTEGER NOT NULL,
    url_id          INTEGER NOT NULL,
    mime            TEXT NOT NULL,               -- '' for the view that the response types
    fetch_url       TEXT,
    browse_url      TEXT,
    subtype         TEXT,
    charset         TEXT,
    mtime           INTEGER,
    len             INTEGER,
    md5             BLOB,
    set_number      INTEGER NOT NULL,            -- of the last set that listed it
    noticed_at      INTEGER NOT NULL,
    arriving        INTEGER NOT NULL,
    merges          INTEGER NOT NULL DEFAULT 0,  -- rises with each later notice
    repair          INTEGER NOT NULL DEFAULT 0,  -- the stored bytes were lost
    excluded        TEXT,                        -- types removed since an untyped notice
    attempts        INTEGER NOT NULL DEFAULT 0,
    failed_at       INTEGER,
    failure         TEXT,
    failure_code    INTEGER,
    pinged          INTEGER NOT NULL DEFAULT 0,  -- only pings have named it
    held_for        INTEGER,                     -- the code of the answer that is held
    poll            TEXT,                        -- JSON, if it is the tracker's
    PRIMARY KEY (provider, lane, due, place)
) WITHOUT ROWID;
CREATE UNIQUE INDEX queue_rows_by_url ON queue_rows (provider, url_id, mime);
CREATE INDEX queue_rows_failing ON queue_rows (provider, failed_at)
    WHERE failure IS NOT NULL AND held_for IS NULL;

-- Origins that are left alone until a time, after a failure.
CREATE TABLE pauses (
    origin          TEXT PRIMARY KEY,
    until           INTEGER NOT NULL,
    failures        INTEGER NOT NULL,
    reason          TEXT NOT NULL,
    since           INTEGER NOT NULL DEFAULT 0,
    code            INTEGER
);

-- The same for one provider, where the failure may be that of its own pages alone.
CREATE TABLE own_pauses (
    provider        INTEGER NOT NULL,
    origin          TEXT NOT NULL,
    until           INTEGER NOT NULL,
    failures        INTEGER NOT NULL,
    reason          TEXT NOT NULL,
    since           INTEGER NOT NULL,
    code            INTEGER,
    PRIMARY KEY (provider, origin)
);

-- The last rules that each origin's robots.txt gave, for when it answers with errors.
CREATE TABLE robots_files (
    origin          TEXT PRIMARY KEY,
    rules           TEXT,                        -- NULL until it has been read for a fetch
    usage_rules     TEXT NOT NULL,               -- its Content-Signal and Content-Usage lines
    checked_at      INTEGER NOT NULL,            -- for a change of those lines
    read_at         INTEGER NOT NULL
);
CREATE INDEX robots_files_by_age ON robots_files (checked_at);

-- How far each spooled set has been absorbed. It commits with the absorption.
CREATE TABLE replays (
    spooled_set     TEXT PRIMARY KEY,
    set_number      INTEGER NOT NULL,
    file_offset     INTEGER NOT NULL,
    absorbed        INTEGER NOT NULL,
    provider        INTEGER NOT NULL
);

-- How many of a provider's URLs wait in the spool of each node.
CREATE TABLE spool_reports (
    node            INTEGER NOT NULL,
    provider        INTEGER NOT NULL,
    urls            INTEGER NOT NULL,
    oldest_at       INTEGER NOT NULL DEFAULT 0,  -- when the first of their sets was acknowledged
    PRIMARY KEY (provider, node)
);

-- The nodes of a cluster that take sets, and for whose spools the others wait.
CREATE TABLE intakes (
    node            INTEGER PRIMARY KEY,
    joined_at       INTEGER NOT NULL,
    seen_at         INTEGER NOT NULL,            -- it has reported all that it had acknowledged by then
    beat            INTEGER NOT NULL,            -- random; by it the node sees that a report was lost
    is_stopped      INTEGER NOT NULL
);
