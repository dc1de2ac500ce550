"""Queries on the job database. Each blocks, and each change is one transaction.

A job is stored as `queued` until it ends. That it is running is known only in memory, so a server that
is killed leaves nothing to repair.
"""

import json
import sqlite3
import time
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime

from schemas.encoding import upgrade_reply
from service.intake.submissions import Entry
from service.jobs.database import release_space, write_nothing
from service.jobs.records import Job, JobPage, State
from service.problems import Problem

EXPIRY_BATCH = 100


@dataclass(frozen=True)
class Origin:
    """Who submitted some jobs, and with which request."""

    owner: str
    request_id: str | None
    idempotency_key: str | None
    fingerprint: str


@dataclass(frozen=True)
class Ending:
    state: State
    attempts: int
    reply: bytes | None = None
    status: str | None = None
    error: Problem | None = None
    at: float = field(default_factory=time.time)


class JobStore:
    def __init__(self, connection: sqlite3.Connection, ttl_seconds: float) -> None:
        self._db = connection
        self._ttl = ttl_seconds

    def add(self, origin: Origin, entries: dict[int, Entry]) -> dict[int, Job]:
        """Stores all of the requests or none. Both mappings are by position in the submission."""
        jobs = {}
        now = time.time()
        with self._db:
            for position, (kind, body, label, is_short) in entries.items():
                job_id = uuid.uuid4().hex
                self._db.execute(
                    "INSERT INTO jobs (id, kind, label, owner, request_id, idempotency_key, fingerprint,"
                    " position, is_short, state, created_at) VALUES (:id, :kind, :label, :owner, :request_id,"
                    " :idempotency_key, :fingerprint, :position, :is_short, 'queued', :now)",
                    vars(origin)
                    | {"id": job_id, "kind": kind, "label": label, "position": position}
                    | {"is_short": is_short, "now": now},
                )
                self._db.execute("INSERT INTO requests VALUES (?, ?)", (job_id, body))
                jobs[position] = Job(
                    id=job_id,
                    kind=kind,
                    label=label,
                    state="queued",
                    progress=0,
                    attempts=0,
                    created_at=_date(now),
                )
        return jobs

    def submitted_before(self, origin: Origin) -> tuple[str, dict[int, Job]] | None:
        """The fingerprint and jobs of an earlier submission with the same idempotency key."""
        rows = self._db.execute(
            "SELECT * FROM jobs WHERE owner = ? AND idempotency_key = ?",
            (origin.owner, origin.idempotency_key),
        ).fetchall()
        return (rows[0]["fingerprint"], {row["position"]: self._job(row) for row in rows}) if rows else None

    def end(self, job_id: str, ending: Ending) -> bool:
        """False, with the job unchanged, if it had already ended."""
        error = ending.error and ending.error.model_dump_json()
        with self._db:
            changed = self._db.execute(
                "UPDATE jobs SET state = ?, attempts = ?, status = ?, error = ?, finished_at = ?"
                " WHERE id = ? AND state = 'queued'",
                (ending.state, ending.attempts, ending.status, error, time.time(), job_id),
            ).rowcount
            self._db.execute("DELETE FROM requests WHERE id = ?", (job_id,))
            if changed and ending.reply is not None:
                self._db.execute("INSERT INTO replies VALUES (?, ?, 0)", (job_id, ending.reply))
        return bool(changed)

    def get(self, owner: str, job_id: str) -> Job | None:
        row = self._db.execute("SELECT * FROM jobs WHERE id = ? AND owner = ?", (job_id, owner)).fetchone()
        return self._job(row) if row else None

    def page(
        self, owner: str, state: State | None, unstored: dict[str, State], before: int | None, limit: int
    ) -> JobPage:
        """`unstored` has the true state of those jobs for which `queued` is out of date."""
        rows = self._db.execute(
            "SELECT * FROM jobs WHERE owner = :owner AND (:before IS NULL OR number < :before)"
            " AND (:state IS NULL OR CASE"
            "  WHEN state = 'queued' AND id IN (SELECT key FROM json_each(:unstored))"
            "  THEN id IN (SELECT key FROM json_each(:unstored) WHERE value = :state)"
            "  ELSE state = :state END)"
            " ORDER BY number DESC LIMIT :limit + 1",
            {
                "owner": owner,
                "state": state,
                "unstored": json.dumps(unstored),
                "before": before,
                "limit": limit,
            },
        ).fetchall()
        more = len(rows) > limit
        return JobPage(
            jobs=[self._job(row) for row in rows[:limit]], next=rows[limit - 1]["number"] if more else None
        )

    def unfinished(self) -> list[tuple[str, str | None, bool]]:
        """Each job's id, its request's id and whether it is short, oldest first."""
        query = "SELECT id, request_id, is_short FROM jobs WHERE finished_at IS NULL ORDER BY number"
        return [(row["id"], row["request_id"], bool(row["is_short"])) for row in self._db.execute(query)]

    def request(self, job_id: str) -> Entry | None:
        query = "SELECT kind, body, label, is_short FROM jobs JOIN requests USING (id) WHERE id = ?"
        row = self._db.execute(query, (job_id,)).fetchone()
        return Entry(*row) if row else None

    def reply(self, job_id: str) -> bytes | None:
        query = "SELECT r.body, outdated, d.body FROM replies r LEFT JOIN dynamics d USING (id) WHERE id = ?"
        body, is_outdated, packed = self._db.execute(query, (job_id,)).fetchone() or (None, False, None)
        return upgrade_reply(body, packed) if body and is_outdated else body

    def expire_some(self) -> int:
        """Deletes a few expired jobs, so that other queries get their turn, and returns how many."""
        with self._db:
            count = self._db.execute(
                "DELETE FROM jobs WHERE number IN (SELECT number FROM jobs WHERE finished_at < ? LIMIT ?)",
                (time.time() - self._ttl, EXPIRY_BATCH),
            ).rowcount
        if count:
            release_space(self._db)
        return count

    def probe(self) -> None:
        write_nothing(self._db)

    def _job(self, row: sqlite3.Row) -> Job:
        finished = row["finished_at"]
        return Job(
            id=row["id"],
            kind=row["kind"],
            label=row["label"],
            state=row["state"],
            progress=float(row["state"] == "succeeded"),
            attempts=row["attempts"],
            status=row["status"],
            error=row["error"] and Problem.model_validate_json(row["error"]),
            created_at=_date(row["created_at"]),
            finished_at=finished and _date(finished),
            expires_at=finished and _date(finished + self._ttl),
        )


def _date(timestamp: float) -> datetime:
    return datetime.fromtimestamp(timestamp, UTC)
