-- The epochs that restores and failovers have ended, each with the heads that the feeds had.
CREATE TABLE epochs (
    epoch           INTEGER PRIMARY KEY,
    feed_head       INTEGER NOT NULL,
    text_head       INTEGER NOT NULL DEFAULT 0,
    ended_at        INTEGER NOT NULL
);
