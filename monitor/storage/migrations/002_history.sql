-- Sums and extremes over a minute, and the same added up over longer periods. See records.py.
CREATE TABLE trends (
    admission INTEGER NOT NULL,
    period_s INTEGER NOT NULL,
    at INTEGER NOT NULL,
    totals BLOB NOT NULL
);
CREATE UNIQUE INDEX trends_by_time ON trends (admission, period_s, at);

-- Alerts, episodes that raise no alert, and marks, each with its review.
CREATE TABLE events (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    admission INTEGER NOT NULL,
    id TEXT NOT NULL,
    kind TEXT NOT NULL,
    category TEXT NOT NULL,
    priority TEXT NOT NULL,
    began_at REAL NOT NULL,
    ended_at REAL,
    message TEXT NOT NULL,
    value REAL,
    source TEXT,
    ended_by TEXT,
    rhythm TEXT,
    verdict TEXT,
    review_note TEXT,
    reviewed_by TEXT,
    reviewed_at REAL,
    acknowledged_by TEXT,
    acknowledged_at REAL
);
CREATE UNIQUE INDEX events_by_id ON events (id, admission);
CREATE INDEX events_by_time ON events (began_at);
CREATE INDEX events_by_kind ON events (kind, began_at);
CREATE INDEX events_by_admission ON events (admission, began_at);
CREATE INDEX events_by_priority ON events (admission, priority, began_at);
CREATE INDEX events_reviewed ON events (verdict, began_at) WHERE verdict IS NOT NULL;
-- A search for the events that reach into a span looks back ten minutes, and then only at these.
CREATE INDEX events_long ON events (admission, ended_at, began_at)
    WHERE ended_at IS NULL OR ended_at - began_at > 600;

-- When the analysis was `running`, and when within that it could not monitor, by reason.
CREATE TABLE coverage (
    admission INTEGER NOT NULL,
    state TEXT NOT NULL,
    began_at REAL NOT NULL,
    ended_at REAL NOT NULL,
    PRIMARY KEY (admission, state, began_at)
) WITHOUT ROWID;

-- Blocks of a few seconds of signal. See recordings/stored/blocks.py. Strips that overlap share
-- their blocks. They have a table of their own, because they outlive the rolling ECG.
CREATE TABLE rolling_ecg (
    admission INTEGER NOT NULL,
    at REAL NOT NULL,
    channels TEXT NOT NULL,
    duration_s REAL NOT NULL,
    samples BLOB NOT NULL,
    beats BLOB NOT NULL
);
CREATE INDEX rolling_ecg_by_time ON rolling_ecg (admission, at);
CREATE TABLE strips (
    admission INTEGER NOT NULL,
    at REAL NOT NULL,
    channels TEXT NOT NULL,
    duration_s REAL NOT NULL,
    samples BLOB NOT NULL,
    beats BLOB NOT NULL
);
CREATE INDEX strips_by_time ON strips (admission, at);

-- The alert transitions up to this number in events.sqlite3 have been copied to `events`.
CREATE TABLE imported (transition INTEGER NOT NULL);
