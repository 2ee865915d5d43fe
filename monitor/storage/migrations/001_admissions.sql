-- Every time is in seconds since 1970, in UTC.

-- One person's stay under one patient id.
CREATE TABLE admissions (
    number INTEGER PRIMARY KEY,
    patient TEXT NOT NULL,
    name TEXT,
    marker TEXT,                       -- the config's `admitted`, which tells two stays apart
    limits TEXT NOT NULL,              -- the latest alarm limits, as JSON
    admitted_at REAL NOT NULL,
    discharged_at REAL,
    after_transition INTEGER NOT NULL  -- alert transitions up to this one are an earlier person's
);
CREATE INDEX admissions_by_patient ON admissions (patient, number);

CREATE TABLE standbys (
    admission INTEGER NOT NULL,
    began_at REAL NOT NULL,
    ends_at REAL NOT NULL,
    PRIMARY KEY (admission, began_at)
) WITHOUT ROWID;

-- Who acknowledged or changed what.
CREATE TABLE actions (
    at REAL NOT NULL,
    user TEXT NOT NULL,
    action TEXT NOT NULL,
    admission INTEGER,
    detail TEXT NOT NULL
);
CREATE INDEX actions_by_admission ON actions (admission, at);
