-- The leases of the queue managers, and that of the process that delivers the subscriptions.
CREATE TABLE leases (
    kind            TEXT NOT NULL,               -- 'manager' or 'courier'
    number          INTEGER NOT NULL,
    expires_at      INTEGER NOT NULL,
    PRIMARY KEY (kind, number)
);

-- What each process of a cluster last said about its fetching.
CREATE TABLE node_reports (
    id              INTEGER PRIMARY KEY,
    fetching        INTEGER NOT NULL,
    robots          TEXT NOT NULL,               -- JSON
    reported_at     INTEGER NOT NULL
);

-- In a front: its sub-caches.
CREATE TABLE sub_caches (
    number          INTEGER PRIMARY KEY,
    name            TEXT NOT NULL,
    id              INTEGER NOT NULL,
    http            TEXT NOT NULL,
    uns             TEXT NOT NULL,
    folder          TEXT NOT NULL,
    catalog         TEXT
);

-- In a front: the providers that are not in the sub-cache that gave them their id.
CREATE TABLE homes (
    provider        INTEGER PRIMARY KEY,
    cache           INTEGER NOT NULL,
    moving_from     INTEGER
);
