"""The state file's tables, as the steps that lead from each format to the next. A new file takes them all."""

import sqlite3

_FORMAT_1 = """
-- Every file that was handled. Paths are bytes, relative to the input folder.
CREATE TABLE files (
    path BLOB PRIMARY KEY, size INTEGER NOT NULL, mtime_ns TEXT NOT NULL, ctime_ns TEXT NOT NULL,
    checked_s REAL NOT NULL, gone INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;
CREATE INDEX files_by_check ON files (checked_s);
CREATE TABLE problems (path BLOB NOT NULL, time_s REAL NOT NULL, name TEXT NOT NULL, cause TEXT NOT NULL, radar TEXT);
CREATE INDEX problems_by_path ON problems (path);
-- What each file holds of each volume.
CREATE TABLE shares (
    path BLOB NOT NULL, position INTEGER NOT NULL, radar TEXT NOT NULL, time_s INTEGER NOT NULL,
    noticed_s REAL NOT NULL, has_rhohv INTEGER NOT NULL, description TEXT NOT NULL
);
CREATE INDEX shares_by_path ON shares (path);
CREATE INDEX shares_by_volume ON shares (radar, time_s);
-- opened_s is null unless the volume has work outstanding.
CREATE TABLE volumes (
    radar TEXT NOT NULL, time_s INTEGER NOT NULL, opened_s REAL, touched_s REAL NOT NULL, makeup TEXT,
    revision INTEGER NOT NULL DEFAULT 0, fingerprint TEXT, size INTEGER NOT NULL DEFAULT 0,
    detection TEXT, message TEXT, PRIMARY KEY (radar, time_s)
);
CREATE INDEX volumes_by_touch ON volumes (touched_s);
-- What the status page and the gauges need after a restart.
CREATE TABLE radars (
    id TEXT PRIMARY KEY, last_input_s REAL, published_s REAL, newest_s INTEGER,
    model_flh_m REAL, header_flh_m REAL, zdr_bias_db REAL, curves BLOB
);
-- The renames that the last publication committed to.
CREATE TABLE moves (staged TEXT NOT NULL, destination TEXT NOT NULL);
"""

_FORMAT_2 = """
-- Shares and problems outlive a file whose name is used again; replaced_s says since when.
ALTER TABLE shares ADD size INTEGER;
ALTER TABLE shares ADD mtime_ns TEXT;
ALTER TABLE shares ADD ctime_ns TEXT;
ALTER TABLE shares ADD replaced_s REAL;
DELETE FROM shares WHERE path NOT IN (SELECT path FROM files);
UPDATE shares SET (size, mtime_ns, ctime_ns) = (SELECT size, mtime_ns, ctime_ns FROM files WHERE path = shares.path);
CREATE INDEX shares_by_replacement ON shares (replaced_s) WHERE replaced_s IS NOT NULL;
ALTER TABLE problems ADD replaced_s REAL;
CREATE INDEX problems_by_time ON problems (time_s);
-- ahead: it was dated in the future when it came. uncorrected_s: since when its corrected volume has been due.
ALTER TABLE volumes ADD ahead INTEGER NOT NULL DEFAULT 0;
ALTER TABLE volumes ADD uncorrected_s REAL;
CREATE INDEX volumes_to_correct ON volumes (time_s) WHERE uncorrected_s IS NOT NULL;
CREATE INDEX volumes_by_any_case ON volumes (radar COLLATE NOCASE);
-- The cycles that ended without a message.
CREATE TABLE missed (
    radar TEXT NOT NULL, time_s INTEGER NOT NULL, noted_s REAL NOT NULL, cause TEXT NOT NULL,
    PRIMARY KEY (radar, time_s)
) WITHOUT ROWID;
CREATE INDEX missed_by_note ON missed (noted_s);
-- accounted_s: every cycle up to this time has a volume, or is in `missed`. readings: of the calibration, as JSON.
ALTER TABLE radars ADD accounted_s INTEGER;
ALTER TABLE radars ADD regular INTEGER NOT NULL DEFAULT 0;
ALTER TABLE radars ADD readings TEXT;
UPDATE radars SET readings = '{"zdr_bias": [[null, ' || zdr_bias_db || ']]}' WHERE zdr_bias_db IS NOT NULL;
-- Radars that differ only in case become the one that sent a file last.
CREATE TEMP TABLE spellings AS SELECT id AS old, (
    SELECT id FROM radars AS twin WHERE twin.id = radars.id COLLATE NOCASE ORDER BY last_input_s DESC, id LIMIT 1
) AS new FROM radars;
DELETE FROM spellings WHERE old = new;
UPDATE shares SET radar = (SELECT new FROM spellings WHERE old = radar) WHERE radar IN (SELECT old FROM spellings);
UPDATE OR IGNORE volumes SET radar = (SELECT new FROM spellings WHERE old = radar)
    WHERE radar IN (SELECT old FROM spellings);
DELETE FROM volumes WHERE radar IN (SELECT old FROM spellings);
DELETE FROM radars WHERE id IN (SELECT old FROM spellings);
DROP TABLE spellings;
UPDATE radars SET accounted_s = newest_s, regular = (SELECT count(message) >= 3 FROM volumes WHERE radar = radars.id);
"""

_STEPS = (_FORMAT_1, _FORMAT_2)
_TABLES = {"files", "problems", "shares", "volumes", "radars", "moves", "missed"}
VERSION = len(_STEPS)


def upgrade(connection: sqlite3.Connection, version: int) -> None:
    """All or nothing."""
    connection.execute("PRAGMA temp_store = MEMORY")  # the service may have no folder for temporary files
    connection.executescript(f"BEGIN; {''.join(_STEPS[version:])} PRAGMA user_version = {VERSION}; COMMIT;")


def missing_tables(connection: sqlite3.Connection) -> list[str]:
    return sorted(_TABLES - {name for (name,) in connection.execute("SELECT name FROM sqlite_master")})
