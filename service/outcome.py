"""What a worker sends back for a request."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Outcome:
    """The encoded reply, and what the metrics need of it, so that the server never parses it."""

    reply: bytes = field(repr=False)
    status: str
    core_error_bp: float
    stage_seconds: dict[str, float]
    gpu_memory: tuple[int, int] | None
    worker_seconds: float = 0.0
    calibrated: bool = True
    trades: int = 0
    greeks: Counter[str] = field(default_factory=Counter)
    scenarios: int = 0
