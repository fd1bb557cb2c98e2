"""The format of the history's file, and the way to it from the earlier one.

Times are seconds since 1970. `received`, an action's or a call's `at`, and a stay's `began` are by this
machine's clock. The rest are by the bed's, so that what was held up on its way still has its true time.
"""

FILE = "history.db"
VERSION = 2
CLOCK_SET_S = 1_577_836_800
"""The start of 2020. A clock that shows less has not been set since its machine booted."""

_TABLES = """
-- A bed's stays follow one another with no time between them, so every row belongs to exactly one.
-- `cut` is `began` by the bed's clock. In a `vacant` one, nobody has been admitted.
CREATE TABLE stays (
    bed INTEGER NOT NULL, stay INTEGER NOT NULL, id TEXT, name TEXT, began REAL, cut REAL,
    vacant INTEGER NOT NULL DEFAULT 0, erased REAL, erased_by TEXT, PRIMARY KEY (bed, stay), UNIQUE (bed, id)
) WITHOUT ROWID;
-- `rank` orders the nights whatever the clocks said. `told_since` and `figures` (a digest) are for knowing
-- a later report of the same night.
CREATE TABLE nights (
    bed INTEGER NOT NULL, stay INTEGER NOT NULL, since REAL NOT NULL, until REAL NOT NULL,
    running INTEGER NOT NULL, in_bed_s REAL, rank REAL NOT NULL, clock_wrong INTEGER NOT NULL,
    told_since REAL NOT NULL, figures TEXT, received REAL NOT NULL, summary TEXT NOT NULL
);
CREATE INDEX nights_in_order ON nights (bed, rank);
CREATE TABLE traces (
    bed INTEGER NOT NULL, id TEXT NOT NULL, stay INTEGER NOT NULL, since REAL NOT NULL, rate_hz REAL NOT NULL,
    samples INTEGER NOT NULL, received REAL NOT NULL, chest_mm BLOB NOT NULL, UNIQUE (bed, id)
);
-- `alarm` is null for a call about a silent bed.
CREATE TABLE calls (
    bed INTEGER NOT NULL, stay INTEGER NOT NULL, alarm TEXT, at REAL NOT NULL, contact TEXT NOT NULL,
    what TEXT NOT NULL, outcome TEXT NOT NULL, UNIQUE (bed, at, contact, what, outcome)
);
-- Times in which alarms may have come and gone unrecorded.
CREATE TABLE gaps (began REAL, ended REAL PRIMARY KEY, cause TEXT NOT NULL) WITHOUT ROWID;
-- The minutes of each hour, counted, since a report on a ward can't read millions of them in time.
CREATE TABLE hours (
    bed INTEGER NOT NULL, hour INTEGER NOT NULL, watched INTEGER NOT NULL, standby INTEGER NOT NULL,
    PRIMARY KEY (bed, hour)
) WITHOUT ROWID;
CREATE TABLE facts (key TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TRIGGER first_stay AFTER INSERT ON beds BEGIN
    INSERT OR IGNORE INTO stays (bed, stay) VALUES (new.bed, 1);
END;
CREATE TRIGGER count_minute AFTER INSERT ON minutes BEGIN
    INSERT INTO hours
    VALUES (new.bed, new.minute / 60, new.status NOT IN ('unknown', 'standby'), new.status = 'standby')
    ON CONFLICT DO UPDATE SET watched = watched + excluded.watched, standby = standby + excluded.standby;
END;
CREATE TRIGGER recount_minute AFTER UPDATE OF status ON minutes BEGIN
    UPDATE hours SET standby = standby + (new.status = 'standby') - (old.status = 'standby'),
        watched = watched + (old.status IN ('unknown', 'standby')) - (new.status IN ('unknown', 'standby'))
    WHERE bed = new.bed AND hour = new.minute / 60;
END
"""
TRUST_THE_RECORD = f"""INSERT OR REPLACE INTO facts
SELECT 'trusted_s', min(ifnull(max(at), 1e18), strftime('%s', 'now') + 0) FROM (
    SELECT received AS at FROM alarms UNION ALL SELECT received FROM nights
    UNION ALL SELECT (SELECT max(minute) FROM minutes WHERE bed = beds.bed) * 60 FROM beds
) WHERE at > {CLOCK_SET_S}"""
"""The clock may be wrong on the very day of an upgrade, so pruning starts from the latest time on record."""
_STAY = "stay INTEGER NOT NULL DEFAULT 1"
_ADDED_COLUMNS = {
    "beds": ("notes TEXT NOT NULL DEFAULT '{}'",),
    "alarms": (
        *(_STAY, "acknowledged_by TEXT", "acknowledged_via TEXT", "reset_by TEXT", "reset_via TEXT"),
        *("verdict TEXT", "note TEXT", "verdict_by TEXT"),
    ),
    "occurrences": (_STAY,),
    # `received` is filled in only where `minute` can't be the true time.
    "minutes": (_STAY, "received REAL"),
    "actions": (_STAY, "via TEXT DEFAULT 'page'", "received REAL"),
}
_ADDITIONS = ";\n".join(
    [
        *(f"ALTER TABLE {table} ADD {column}" for table, added in _ADDED_COLUMNS.items() for column in added),
        "CREATE INDEX alarms_in_order ON alarms (bed, stay, seq)",
        "CREATE INDEX occurrences_in_order ON occurrences (bed, stay, since)",
        "CREATE INDEX actions_by_subject ON actions (bed, subject)",
        _TABLES,
        TRUST_THE_RECORD,
    ]
)

SCHEMA = f"""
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
CREATE TABLE actions (
    bed INTEGER NOT NULL, id TEXT NOT NULL, at REAL NOT NULL, user TEXT, action TEXT NOT NULL, subject TEXT,
    outcome TEXT NOT NULL, PRIMARY KEY (bed, id)
) WITHOUT ROWID;
{_ADDITIONS}
"""


def _stay_at(table: str, time: str) -> str:
    return f"(SELECT max(stay) FROM stays WHERE bed = {table}.bed AND ifnull(cut <= {time}, 1))"


def _or_received(time: str) -> str:
    """The bed's time, unless its clock was plainly wrong."""
    return f"iif({time} BETWEEN {CLOCK_SET_S} AND received + 60, {time}, received)"


_TIMES = {
    "alarms": _or_received("coalesce(raised, since, acknowledged, cleared)"),
    "occurrences": _or_received("since"),
    "nights": _or_received("(since + until) / 2"),
    "actions": "at",
}
NIGHTS_OF_FORMAT_1 = f"""SELECT bed, 1 AS stay, since, until, running,
    iif(json_valid(summary), json_extract(summary, '$.in_bed_s'), NULL) AS in_bed_s,
    {_or_received("until")} AS rank, since < {CLOCK_SET_S} OR until > received + 3600 AS clock_wrong,
    since AS told_since, NULL AS figures, received, summary FROM nights"""
CUT_INTO_STAYS = (
    """INSERT INTO stays (bed, stay, id, began, cut)
    SELECT bed, 1 + row_number() OVER (PARTITION BY bed ORDER BY at), id, at, at FROM actions
    WHERE action = 'new_sleeper' AND outcome = 'confirmed' """,
    *(
        f"""UPDATE {table} SET stay = {_stay_at(table, time)}
        WHERE bed IN (SELECT bed FROM stays WHERE stay > 1)"""
        for table, time in _TIMES.items()
    ),
    # There are millions, so these go by ranges of their key.
    """UPDATE minutes SET stay = later.stay FROM (
        SELECT bed, stay, cut, lead(cut, 1, 1e18) OVER (PARTITION BY bed ORDER BY stay) AS next_cut
        FROM stays WHERE stay > 1
    ) AS later WHERE minutes.bed = later.bed AND minute >= cut / 60 AND minute < next_cut / 60""",
    "UPDATE actions SET received = at",
)
"""For rows of format 1, where a stay ended at each "New sleeper"."""

_FROM_FORMAT_1 = (
    f"CREATE TEMP TABLE old_nights AS {NIGHTS_OF_FORMAT_1}",
    "DROP TABLE nights",
    _ADDITIONS,
    "INSERT INTO nights SELECT * FROM old_nights ORDER BY received",
    "DROP TABLE old_nights",
    TRUST_THE_RECORD,
    "INSERT INTO stays (bed, stay) SELECT bed, 1 FROM beds",
    *CUT_INTO_STAYS,
    # From one hour to the next by the key, since GROUP BY would sort every minute first.
    """WITH RECURSIVE heard (bed, hour) AS (
        SELECT bed, (SELECT min(minute) FROM minutes WHERE bed = beds.bed) / 60 FROM beds
        UNION ALL
        SELECT bed, (SELECT min(minute) FROM minutes WHERE bed = heard.bed AND minute >= hour * 60 + 60) / 60
        FROM heard WHERE hour IS NOT NULL
    ) INSERT INTO hours SELECT bed, hour, (
        SELECT count(*) FROM minutes
        WHERE bed = heard.bed AND minute BETWEEN hour * 60 AND hour * 60 + 59 AND status != 'unknown'
    ), 0 FROM heard WHERE hour IS NOT NULL""",
    "INSERT INTO facts SELECT 'listened', max(hour) * 3600 FROM hours",
)
UPGRADES = {1: ";\n".join(_FROM_FORMAT_1)}
"""From each earlier format to this one."""
