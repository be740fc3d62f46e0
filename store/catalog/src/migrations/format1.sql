-- Times are microseconds since 1970, and flags are 0 or 1.
-- A `url` column is a key of bounded length; `long_url` holds the whole of a URL that is longer.
-- `fetch_url` and `browse_url` are NULL where they equal the URL; '' is "not browsable".

-- One row. Every write reads it first and updates it last.
CREATE TABLE cache (
    format          INTEGER NOT NULL,
    id              INTEGER NOT NULL,            -- random
    first_id        INTEGER,                     -- the id before the first restore
    content         TEXT,                        -- where the packs are, if not beside this file
    moved_to        TEXT,                        -- set in the catalogs that a migration leaves and fills
    is_sub_cache    INTEGER NOT NULL DEFAULT 0,
    epoch           INTEGER NOT NULL,            -- random; each restore begins a new one
    session_key     BLOB NOT NULL,               -- random; signs the web pages' cookies
    feed_head       INTEGER NOT NULL DEFAULT 0,
    changed_at      INTEGER NOT NULL DEFAULT 0,  -- of the latest change; never goes back
    purged_through  INTEGER NOT NULL DEFAULT 0,  -- the last tombstone that is gone
    revision        INTEGER NOT NULL DEFAULT 0,
    plans           INTEGER NOT NULL DEFAULT 0,  -- rises when mirrors have to look again
    last_provider   INTEGER NOT NULL DEFAULT 0,
    last_blob       INTEGER NOT NULL DEFAULT 0,
    providers       INTEGER NOT NULL DEFAULT 0,
    documents       INTEGER NOT NULL DEFAULT 0,
    bytes           INTEGER NOT NULL DEFAULT 0,
    waiting         INTEGER NOT NULL DEFAULT 0,
    stored_bytes    INTEGER NOT NULL DEFAULT 0
);

-- The epochs that restores have ended, each with the head of the feed in its backup.
CREATE TABLE epochs (
    epoch           INTEGER PRIMARY KEY,
    feed_head       INTEGER NOT NULL,
    ended_at        INTEGER NOT NULL
);

CREATE TABLE providers (
    id              INTEGER PRIMARY KEY,
    password_hash   BLOB,                        -- NULL for one that only pings
    email           TEXT,
    created_at      INTEGER NOT NULL,
    closed          INTEGER NOT NULL DEFAULT 0,  -- 1 until its documents have gone, then 2
    revision        INTEGER NOT NULL DEFAULT 0,  -- rises when the scheduler has to look again
    holder          INTEGER,                     -- the member that leases it
    yielding        INTEGER NOT NULL DEFAULT 0,  -- the holder is to give it up
    moving          INTEGER NOT NULL DEFAULT 0,  -- between sub-caches: 1 arriving, 2 leaving, 3 frozen
    -- Terms and quota.
    priority        INTEGER NOT NULL DEFAULT 0,
    bandwidth       INTEGER,
    delay           INTEGER NOT NULL DEFAULT 0,
    connections     INTEGER NOT NULL DEFAULT 1,
    fetch_window    TEXT,
    robots          TEXT NOT NULL DEFAULT 'obey',
    paused          INTEGER NOT NULL DEFAULT 0,
    max_files       INTEGER,
    max_space       INTEGER,
    -- What the provider has asked for itself.
    own_bandwidth   INTEGER,
    own_window      TEXT,
    -- What the delay and the bandwidth limit have to remember over a restart.
    rest_until      INTEGER NOT NULL DEFAULT 0,
    paid_until      INTEGER NOT NULL DEFAULT 0,
    -- Connections and full sets.
    connects        INTEGER NOT NULL DEFAULT 0,
    last_ip         TEXT,
    errors_reported INTEGER NOT NULL DEFAULT 0,
    full_set_wanted TEXT,
    full_sets       INTEGER NOT NULL DEFAULT 0,  -- unsolicited ones, in the day that began at
    full_sets_since INTEGER NOT NULL DEFAULT 0,
    newest_set_at   INTEGER NOT NULL DEFAULT 0,  -- when the newest set was acknowledged,
    newest_set_node INTEGER NOT NULL DEFAULT 0,  -- and by which node
    -- Feed positions: how far `release_files` has been filled, and of the latest release.
    captured        INTEGER NOT NULL DEFAULT 0,
    released        INTEGER NOT NULL DEFAULT 0,
    -- The dictionary for its bodies, and its number of documents when one was last trained.
    dictionary      INTEGER,
    trained_at      INTEGER NOT NULL DEFAULT 0,
    -- Counters.
    documents       INTEGER NOT NULL DEFAULT 0,
    bytes           INTEGER NOT NULL DEFAULT 0,
    waiting         INTEGER NOT NULL DEFAULT 0,
    arriving        INTEGER NOT NULL DEFAULT 0,  -- waiting URLs that will be new documents
    last_set        INTEGER NOT NULL DEFAULT 0,
    last_place      INTEGER NOT NULL DEFAULT 0,
    last_error      INTEGER NOT NULL DEFAULT 0,
    confirmed_floor INTEGER                      -- no document was confirmed before this
);
CREATE INDEX providers_by_revision ON providers (revision);
CREATE INDEX providers_by_holder ON providers (holder);
CREATE INDEX providers_closed ON providers (id) WHERE closed = 1;

CREATE TABLE prefixes (
    provider        INTEGER NOT NULL,
    number          INTEGER NOT NULL,
    authority       TEXT NOT NULL,
    prefix          TEXT NOT NULL,
    PRIMARY KEY (provider, number)
) WITHOUT ROWID;
CREATE INDEX prefixes_by_authority ON prefixes (authority);

-- Secrets that have been handed out, but not yet found on their site.
CREATE TABLE registrations (
    provider        INTEGER NOT NULL,
    password_hash   BLOB NOT NULL,
    purpose         TEXT NOT NULL,
    secret_hash     BLOB NOT NULL,
    secret_url      TEXT NOT NULL,
    email           TEXT,
    expires_at      INTEGER NOT NULL,
    PRIMARY KEY (provider, password_hash)
);
CREATE INDEX registrations_by_expiry ON registrations (expires_at);

CREATE TABLE tokens (
    name            TEXT PRIMARY KEY,
    hash            BLOB NOT NULL UNIQUE,
    admin           INTEGER NOT NULL,
    mirror          INTEGER NOT NULL,
    providers       TEXT,                        -- ids joined by commas; NULL is all
    created_at      INTEGER NOT NULL
);

CREATE TABLE subscriptions (
    id              INTEGER PRIMARY KEY,         -- random
    token           TEXT,                        -- its name; NULL for WebSub without one
    created_at      INTEGER NOT NULL,
    watched         TEXT NOT NULL,
    is_prefix       INTEGER NOT NULL,
    channel         TEXT NOT NULL,
    target          TEXT NOT NULL,
    topic           TEXT,
    period          INTEGER NOT NULL,            -- the interval
    secret          BLOB,
    attaches        INTEGER NOT NULL,
    confirmed       INTEGER NOT NULL,
    expires_at      INTEGER,
    -- Its progress, which only the courier writes.
    feed_cursor     TEXT NOT NULL,               -- '' is the start of the feed
    baseline        TEXT,
    resync          INTEGER NOT NULL DEFAULT 0,
    due_at          INTEGER,
    failures        INTEGER NOT NULL DEFAULT 0,
    error           TEXT,
    delivered_at    INTEGER
);

-- One row. It rises when a subscription begins or ends.
CREATE TABLE roster (
    revision        INTEGER NOT NULL
);
INSERT INTO roster VALUES (0);

-- One row: the term of the process that delivers the subscriptions.
CREATE TABLE courier (
    term            INTEGER NOT NULL,
    expires_at      INTEGER NOT NULL
);
INSERT INTO courier VALUES (0, 0);

-- A lane holds the URLs of a provider that wait for the same things, so none blocks another.
CREATE TABLE lanes (
    provider        INTEGER NOT NULL,
    lane            INTEGER NOT NULL,
    origin          TEXT NOT NULL,
    fetch_window    TEXT,
    retries         INTEGER NOT NULL,
    waiting         INTEGER NOT NULL,
    PRIMARY KEY (provider, lane)
) WITHOUT ROWID;

CREATE TABLE queue (
    provider        INTEGER NOT NULL,
    lane            INTEGER NOT NULL,
    due             INTEGER NOT NULL,            -- 0 outside the lanes of retries
    place           INTEGER NOT NULL,
    url             TEXT NOT NULL,
    mime            TEXT NOT NULL,               -- '' for the view that the response types
    long_url        TEXT,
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
    PRIMARY KEY (provider, lane, due, place)
) WITHOUT ROWID;
CREATE UNIQUE INDEX queue_by_url ON queue (provider, url, mime);

CREATE TABLE pauses (
    origin          TEXT PRIMARY KEY,
    until           INTEGER NOT NULL,
    failures        INTEGER NOT NULL,
    reason          TEXT NOT NULL
);

-- How far each spooled set has been absorbed. It commits with the absorption.
CREATE TABLE replays (
    spooled_set     TEXT PRIMARY KEY,
    set_number      INTEGER NOT NULL,
    file_offset     INTEGER NOT NULL,
    absorbed        INTEGER NOT NULL,
    provider        INTEGER NOT NULL
);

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
    PRIMARY KEY (provider, number)
) WITHOUT ROWID;
CREATE INDEX releases_staging ON releases (deadline) WHERE state = 'staging';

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
    PRIMARY KEY (provider, name)
);

-- Everything that keeps content alive.
CREATE VIEW holders AS
    SELECT blob, provider FROM documents WHERE blob IS NOT NULL
    UNION ALL SELECT blob, provider FROM versions
    UNION ALL SELECT blob, provider FROM release_files WHERE blob IS NOT NULL;

CREATE TABLE blobs (
    id              INTEGER PRIMARY KEY,
    sha256          BLOB NOT NULL,
    md5             BLOB NOT NULL,
    size            INTEGER NOT NULL,
    pack            INTEGER,                     -- NULL while the bytes are lost
    pack_offset     INTEGER NOT NULL,
    stored_size     INTEGER NOT NULL,
    dictionary      INTEGER                      -- that its frames may use; 0 if one gained nothing
);
CREATE INDEX blobs_by_pack ON blobs (pack, pack_offset);
CREATE INDEX blobs_by_dictionary ON blobs (dictionary) WHERE dictionary > 0;

-- Each blob is in one of these two, under the first six bytes of its SHA-256.
CREATE TABLE fresh_digests (
    prefix          INTEGER NOT NULL,
    blob            INTEGER NOT NULL,
    PRIMARY KEY (prefix, blob)
) WITHOUT ROWID;

CREATE TABLE settled_digests (
    prefix          INTEGER NOT NULL,
    blob            INTEGER NOT NULL,
    PRIMARY KEY (prefix, blob)
) WITHOUT ROWID;

CREATE TABLE dictionaries (
    id              INTEGER PRIMARY KEY,         -- the one that zstd gave it
    sha256          BLOB NOT NULL,
    bytes           BLOB NOT NULL
);

CREATE TABLE packs (
    id              INTEGER PRIMARY KEY,
    size            INTEGER NOT NULL,
    live            INTEGER NOT NULL             -- the bytes that blobs point at
);

-- Objects that were deleted from a bucket, and must not be recorded by a commit that comes late.
CREATE TABLE deleted_packs (
    id              INTEGER PRIMARY KEY,
    deleted_at      INTEGER NOT NULL
);

-- Content that nothing holds any more.
CREATE TABLE garbage (
    blob            INTEGER PRIMARY KEY,
    freed_position  INTEGER NOT NULL
);

-- A running export keeps the content that was live at a feed position.
CREATE TABLE holds (
    id              INTEGER PRIMARY KEY,
    position        INTEGER NOT NULL,
    expires_at      INTEGER NOT NULL
);

-- A running backup keeps every pack.
CREATE TABLE pack_holds (
    id              INTEGER PRIMARY KEY,
    expires_at      INTEGER NOT NULL
);

CREATE TABLE errors (
    provider        INTEGER NOT NULL,
    number          INTEGER NOT NULL,
    happened_at     INTEGER NOT NULL,
    report          TEXT NOT NULL,               -- JSON
    PRIMARY KEY (provider, number)
);

-- Fetches per provider and hour, and as provider 0, for the whole cache per minute.
CREATE TABLE activity (
    provider        INTEGER NOT NULL,
    began_at        INTEGER NOT NULL,
    fetched         INTEGER NOT NULL,
    failed          INTEGER NOT NULL,
    bytes           INTEGER NOT NULL,
    waited_ms       INTEGER NOT NULL,            -- from notice to commit, summed over `fetched`
    PRIMARY KEY (provider, began_at)
) WITHOUT ROWID;

-- The queue managers that share this catalog.
CREATE TABLE members (
    number          INTEGER PRIMARY KEY,
    expires_at      INTEGER NOT NULL
);

-- What each process of a cluster last said about itself, and about its spool.
CREATE TABLE nodes (
    id              INTEGER PRIMARY KEY,
    fetching        INTEGER NOT NULL,
    robots          TEXT NOT NULL,               -- JSON
    reported_at     INTEGER NOT NULL
);

CREATE TABLE spools (
    node            INTEGER NOT NULL,
    provider        INTEGER NOT NULL,
    urls            INTEGER NOT NULL,
    PRIMARY KEY (provider, node)
);

-- In a front: its sub-caches, and the providers that are not in the one that gave them their id.
CREATE TABLE sub_caches (
    number          INTEGER PRIMARY KEY,
    name            TEXT NOT NULL,
    id              INTEGER NOT NULL,
    http            TEXT NOT NULL,
    uns             TEXT NOT NULL,
    folder          TEXT NOT NULL,
    catalog         TEXT
);

CREATE TABLE homes (
    provider        INTEGER PRIMARY KEY,
    cache           INTEGER NOT NULL,
    moving_from     INTEGER
);
