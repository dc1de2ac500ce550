"""The SQLite file: its schema, its version, and the lock that gives it to one server."""

import fcntl
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from service.jobs.faults import StoreFault
from service.settings import StartupError

# Bodies and replies have tables of their own, so that listing and counting never page through them.
_CREATE = """
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,
    request_id TEXT,
    idempotency_key TEXT,
    position INTEGER NOT NULL,
    fingerprint TEXT NOT NULL,
    state TEXT NOT NULL CHECK (state IN ('queued', 'succeeded', 'failed', 'cancelled')),
    attempts INTEGER NOT NULL DEFAULT 0,
    status TEXT,
    error TEXT,
    created_at REAL NOT NULL,
    finished_at REAL,
    UNIQUE (owner, idempotency_key, position)
);
CREATE INDEX jobs_by_owner ON jobs (owner, number);
CREATE INDEX jobs_by_finish ON jobs (finished_at);
CREATE TABLE requests (id TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE, body BLOB NOT NULL);
CREATE TABLE replies (id TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE, body BLOB NOT NULL);
"""
# Version 1 shows a job's kind only in its request or reply. A failed or cancelled job has neither.
# Its replies are `outdated`: they lack some members, which they are given on reading.
_TO_VERSION_2 = """
ALTER TABLE jobs ADD COLUMN kind TEXT;
UPDATE jobs SET kind = (
    SELECT CASE WHEN json_type(CAST(body AS TEXT), '$.assets') IS NULL THEN 'calibration' ELSE 'basket' END
    FROM (SELECT body FROM requests WHERE id = jobs.id UNION ALL SELECT body FROM replies WHERE id = jobs.id)
);
ALTER TABLE jobs ADD COLUMN label TEXT;
ALTER TABLE jobs ADD COLUMN is_short INTEGER NOT NULL DEFAULT 0;
ALTER TABLE replies ADD COLUMN outdated INTEGER NOT NULL DEFAULT 1;
CREATE TABLE dynamics (id TEXT PRIMARY KEY REFERENCES jobs (id) ON DELETE CASCADE, body BLOB NOT NULL);
"""
# A reply now holds its calibrated model. `dynamics` is only read, to complete those of version 2.
_TO_VERSION_3 = "UPDATE replies SET outdated = 1 WHERE id IN (SELECT id FROM dynamics);"
# Entry n takes a store from version n to n + 1. Append to this; never edit a released entry.
MIGRATIONS = (_CREATE, _TO_VERSION_2, _TO_VERSION_3)
SCHEMA_VERSION = len(MIGRATIONS)
# Every query waits while one does, so another program's lock is not waited for long.
LOCK_WAIT_MS = 500


@contextmanager
def open_database(directory: Path) -> Iterator[sqlite3.Connection]:
    """The connection is for one thread at a time. Raises StartupError."""
    path = directory / "jobs.sqlite3"
    with ExitStack() as stack:
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The kernel drops this lock when the process ends, however it ends.
            lock = stack.enter_context((directory / "lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not path.exists():
                path.touch(mode=0o600)
            connection = stack.enter_context(closing(sqlite3.connect(path, check_same_thread=False)))
            _prepare(connection, path)
        except BlockingIOError:
            raise StartupError(
                f"Another server is using {directory}. Stop it, or give this one its own LSV_DATA_DIR."
            ) from None
        except (OSError, sqlite3.Error) as error:
            raise StartupError(
                f"Cannot use {path}: {error}. Repair it, or set LSV_DATA_DIR to a writable directory."
            ) from None
        yield connection


def _prepare(connection: sqlite3.Connection, path: Path) -> None:
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > SCHEMA_VERSION:
        raise StartupError(
            f"{path} has schema version {version}, and this release reads up to {SCHEMA_VERSION}. "
            "Upgrade lsv, or set LSV_DATA_DIR to another directory."
        )
    connection.row_factory = sqlite3.Row
    if version == 0:
        connection.executescript("PRAGMA auto_vacuum = INCREMENTAL;")
    connection.executescript("PRAGMA journal_mode = WAL;")  # A restored backup has lost it.
    for number, script in enumerate(MIGRATIONS[version:], version + 1):
        connection.executescript(f"BEGIN; {script} PRAGMA user_version = {number}; COMMIT;")
    # FULL: a job is on the disk before its client is told that it was accepted.
    connection.executescript(
        "PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; PRAGMA journal_size_limit = 16777216;"
        f"PRAGMA busy_timeout = {LOCK_WAIT_MS};"
    )
    try:
        write_nothing(connection)
    except sqlite3.Error as error:
        if not StoreFault.of(error).may_pass:
            raise


def write_nothing(connection: sqlite3.Connection) -> None:
    """A real write that changes nothing. SQLite opens a read-only file without complaint."""
    connection.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")


def release_space(connection: sqlite3.Connection) -> None:
    """Emptying the journal would wait for outside readers, so with one open it is left for next time."""
    connection.executescript("PRAGMA incremental_vacuum; PRAGMA busy_timeout = 0;")
    try:
        connection.executescript("PRAGMA wal_checkpoint(TRUNCATE);")
    finally:
        connection.executescript(f"PRAGMA busy_timeout = {LOCK_WAIT_MS};")
