-- What extraction has made of each document of a type with text.
CREATE TABLE texts (
    document        INTEGER PRIMARY KEY,
    provider        INTEGER NOT NULL,
    position        INTEGER,                     -- of its row in `text_feed`, if it has one
    -- What it was made from. Without a `context`, it has to be made again.
    source_sha256   BLOB,
    context         INTEGER,
    extractor       INTEGER,
    failure         TEXT,                        -- why that gave no Markdown
    -- The Markdown. All of this is NULL if there is none.
    blob            INTEGER,
    first_position  INTEGER,                     -- since which it has had any
    stored_position INTEGER,                     -- since which it has had this
    title           TEXT,
    language        TEXT,
    browse_url      TEXT,
    final_url       TEXT,
    noindex         INTEGER,
    content_usage   TEXT,
    modified_at     INTEGER,
    fetched_at      INTEGER
);
CREATE INDEX texts_by_blob ON texts (blob, provider) WHERE blob IS NOT NULL;
CREATE INDEX texts_failed ON texts (provider, document) WHERE failure IS NOT NULL;

-- The feed of Markdown. It has the shape of `feed`, and one row at most for each document.
CREATE TABLE text_feed (
    position        INTEGER PRIMARY KEY,
    document        INTEGER NOT NULL,
    provider        INTEGER NOT NULL,
    mime            TEXT NOT NULL,
    subtype         TEXT,
    changed_at      INTEGER NOT NULL,
    is_removal      INTEGER NOT NULL,
    moved           INTEGER NOT NULL,
    relabelled      INTEGER NOT NULL
);
CREATE INDEX text_feed_by_provider ON text_feed (provider, position);
CREATE INDEX text_feed_by_mime ON text_feed (mime, position);
CREATE INDEX text_feed_by_subtype ON text_feed (subtype, position) WHERE subtype IS NOT NULL;
CREATE INDEX text_feed_relabelled ON text_feed (position) WHERE relabelled = 1;
CREATE INDEX text_feed_removals ON text_feed (position) WHERE is_removal = 1;

-- The Markdown that each document had before, for deltas and for the summaries in mail.
CREATE TABLE earlier_texts (
    document        INTEGER NOT NULL,
    stored_position INTEGER NOT NULL,
    provider        INTEGER NOT NULL,
    blob            INTEGER NOT NULL,
    PRIMARY KEY (document, stored_position)
) WITHOUT ROWID;
CREATE INDEX earlier_texts_by_blob ON earlier_texts (blob, provider);
