-- The epochs that restores have ended, each with the head of the feed in its backup.
CREATE TABLE epochs (
    epoch           INTEGER PRIMARY KEY,
    feed_head       INTEGER NOT NULL,
    ended_at        INTEGER NOT NULL
);
