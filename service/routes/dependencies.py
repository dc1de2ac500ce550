"""What routes can ask for in their signatures."""

from typing import Annotated

from fastapi import Depends, Path, Request

from service.engine import Engine


async def _engine(request: Request) -> Engine:
    return request.app.state.engine


async def authenticate(request: Request) -> str:
    return request.app.state.api_keys.owner(request.headers)


RunningEngine = Annotated[Engine, Depends(_engine)]

Owner = Annotated[str, Depends(authenticate)]
"""Stands for the caller's API key. Asking for it refuses callers without a valid one."""

JobId = Annotated[str, Path(alias="id", description="The `id` that the submission returned.")]


async def _finished_reply(engine: RunningEngine, owner: Owner, job_id: JobId) -> bytes:
    return await engine.jobs.reply(owner, job_id)


FinishedReply = Annotated[bytes, Depends(_finished_reply)]
"""The JSON reply of the caller's job `{id}`. A job that has none ends the request with a problem."""
