"""Jobs as clients see them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from lsv.calibration.results import Status
from service.problems import Problem

State = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Job(BaseModel):
    id: str
    kind: str | None = Field(description="`calibration` for one asset, `basket`, or `price`.")
    label: str | None = Field(None, description="The label of the request.")
    state: State
    place: int | None = Field(None, description="Of a queued job among all that wait; 1 is next.")
    progress: float = Field(ge=0, le=1, description="Share of the work done, 0 to 1.")
    stage: str | None = Field(None, description="What a running job is doing.")
    attempts: int = Field(description="Times it has been handed to a worker since the server last started.")
    status: Status | None = Field(None, description="The result's `status`: a job can succeed inaccurately.")
    error: Problem | None = Field(None, description="Why it failed.")
    created_at: datetime
    finished_at: datetime | None = None
    expires_at: datetime | None = Field(None, description="When the job and its result will be deleted.")


class JobPage(BaseModel):
    jobs: list[Job] = Field(description="Newest first.")
    next: int | None = Field(description="Pass it as `before` for the next page; null on the last.")


class BatchEntry(BaseModel):
    """An accepted entry has an id. A `rejected` one has an error, as has one whose job has `expired`."""

    id: str | None = None
    state: State | Literal["rejected", "expired"]
    error: Problem | None = None


class BatchReply(BaseModel):
    jobs: list[BatchEntry] = Field(description="One for each request, in the order given.")
