-- As format 1 was first written. Never change this file.
CREATE TABLE beds (
    bed INTEGER PRIMARY KEY, device TEXT NOT NULL UNIQUE, name TEXT, on_board INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE alarms (
    bed INTEGER NOT NULL, id TEXT NOT NULL, seq INTEGER NOT NULL, kind TEXT NOT NULL, priority TEXT NOT NULL,
    since REAL, raised REAL, acknowledged REAL, cleared REAL, reason TEXT, received REAL NOT NULL,
    PRIMARY KEY (bed, id)
) WITHOUT ROWID;
CREATE TABLE occurrences (
    bed INTEGER NOT NULL, id TEXT NOT NULL, kind TEXT NOT NULL, since REAL NOT NULL, duration_s REAL,
    received REAL NOT NULL, PRIMARY KEY (bed, id, kind)
) WITHOUT ROWID;
CREATE TABLE minutes (
    bed INTEGER NOT NULL, minute INTEGER NOT NULL, status TEXT NOT NULL, rate_tenths INTEGER,
    heart_bpm INTEGER, PRIMARY KEY (bed, minute)
) WITHOUT ROWID;
CREATE TABLE nights (
    bed INTEGER NOT NULL, since REAL NOT NULL, until REAL NOT NULL, running INTEGER NOT NULL,
    summary TEXT NOT NULL, received REAL NOT NULL, UNIQUE (bed, since)
);
CREATE TABLE actions (
    bed INTEGER NOT NULL, id TEXT NOT NULL, at REAL NOT NULL, user TEXT, action TEXT NOT NULL, subject TEXT,
    outcome TEXT NOT NULL, PRIMARY KEY (bed, id)
) WITHOUT ROWID;
INSERT INTO beds VALUES (1, 'bed', 'Rose room', 1);
INSERT INTO alarms VALUES (1, 'a', 5, 'apnea', 'high', 980, 1000, 1007, 1030, 'breathing', 1030);
INSERT INTO occurrences VALUES (1, 'b', 'turned', 1500, NULL, 1505);
INSERT INTO minutes VALUES (1, 16, 'breathing', 142, 61);
INSERT INTO nights VALUES (1, 0, 3600, 0, '{"since": "1970-01-01T00:00:00Z", "pauses": 1}', 3600);
INSERT INTO actions VALUES (1, 'c', 1006, 'ida', 'acknowledge', 'a', 'confirmed');
PRAGMA user_version = 1;
