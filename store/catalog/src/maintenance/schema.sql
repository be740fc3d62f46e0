-- The epochs that restores and failovers have ended, each with the head of the feed that was left.
CREATE TABLE epochs (
    epoch           INTEGER PRIMARY KEY,
    feed_head       INTEGER NOT NULL,
    ended_at        INTEGER NOT NULL
);
