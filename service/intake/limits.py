"""The limits on one request, checked before anything large is allocated."""

import io
import zipfile
from dataclasses import dataclass

import schemas
from lsv.calibration.plan import Plan
from lsv.reporter import Budget
from lsv.runs.cost import Cost
from schemas.pricing import PricingFields, Stored, StoredPricing
from service.problems import bad_field, problem_error
from service.settings import MB, Settings

# A workbook's XML takes about four times the bytes of the same table in JSON.
WORKBOOK_ALLOWANCE = 4
# What shows only on the way, such as the need for a refinement, may take a run to this many times the limit.
OVERRUN = 2
SHORT_PARTICLE_STEPS, SHORT_MB = 1e9, 512


class NotShortError(Exception):
    """A run on the spare worker has turned out long."""


def is_short(cost: Cost) -> bool:
    return cost.particle_steps <= SHORT_PARTICLE_STEPS and cost.memory_bytes <= SHORT_MB * MB


@dataclass(frozen=True)
class Limits:
    """The part of the settings that travels to a worker with each request."""

    body_bytes: int
    quotes: int
    particle_steps: float
    memory_bytes: float
    batch: int

    @classmethod
    def of(cls, settings: Settings) -> "Limits":
        return cls(
            body_bytes=int(settings.max_body_mb * MB),
            quotes=settings.max_quotes,
            particle_steps=settings.max_particle_steps,
            memory_bytes=settings.max_memory_mb * MB,
            batch=min(settings.max_batch, settings.max_queue),
        )

    def check_request(self, request: schemas.Request | Stored) -> Cost:
        if request.quote_count > self.quotes:
            raise bad_field(
                "assets" if isinstance(request, schemas.BasketRequest) else "market.surface",
                f"{request.quote_count:,} quotes are more than the limit of {self.quotes:,}; "
                "send fewer, or raise LSV_MAX_QUOTES",
                "too_many_quotes",
            )
        return self.check_cost(request)

    def check_cost(self, request: schemas.Request | Stored, plan: Plan | None = None) -> Cost:
        cost, less = request.cost(plan), ""
        if isinstance(request, PricingFields | StoredPricing):
            less = "lower pricing_paths, ask for fewer trades, greeks or scenarios, "
        elif not isinstance(request, Stored) and request.scenarios:
            less = "ask for fewer scenarios, "
        if cost.memory_bytes > self.memory_bytes:
            raise bad_field(
                "numerics",
                f"this needs about {cost.memory_bytes / MB:,.0f} MB and the limit is "
                f"{self.memory_bytes / MB:,.0f} MB; {less}lower particles, repricing_paths or "
                "steps_per_year, give fewer quotes, expiries or ex-dates, or raise LSV_MAX_MEMORY_MB",
                "too_much_memory",
            )
        if cost.particle_steps > self.particle_steps * (OVERRUN if plan else 1):
            over = " with the sub-steps of its fitted surface and model, over twice" if plan else ", over"
            raise bad_field(
                "numerics",
                f"this needs about {cost.particle_steps:.2g} particle-steps{over} the limit of "
                f"{self.particle_steps:.2g}; {less}lower particles, repricing_paths, steps_per_year or "
                "horizon, or raise LSV_MAX_PARTICLE_STEPS",
                "too_much_work",
            )
        return cost

    def check_workbook(self, data: bytes) -> None:
        """An xlsx file is a zip archive, and `zipfile` unpacks no more than its directory declares."""
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            return  # Not a workbook, or a broken one: the file reader says which.
        limit = WORKBOOK_ALLOWANCE * self.body_bytes
        if unpacked > limit:
            raise problem_error(
                413,
                "body_too_large",
                f"The workbook unpacks to {unpacked:,} bytes and the limit is {limit:,}. "
                "Save the sheet of quotes alone, or raise LSV_MAX_BODY_MB.",
            )


class RequestBudget(Budget):
    """Checks a request again once it is planned, and stops it before a pass that has no room.

    Refinements are left out instead.
    """

    def __init__(self, limits: Limits, request: schemas.Request | Stored, must_be_short: bool) -> None:
        super().__init__()
        self.limits, self.request, self.must_be_short = limits, request, must_be_short
        self.cost = limits.check_request(request)

    def approve(self, plan: Plan) -> None:
        self.cost = self.limits.check_cost(self.request, plan)
        if self.must_be_short and self.cost.particle_steps > OVERRUN * SHORT_PARTICLE_STEPS:
            raise NotShortError

    def charge(self, work: float) -> None:
        super().charge(work)
        if self.spent > OVERRUN * self.limits.particle_steps:
            raise bad_field(
                "numerics",
                f"further paths, or the steps of a scenario, would take this to {self.spent:.2g} "
                f"particle-steps, over twice the limit of {self.limits.particle_steps:.2g}; lower particles "
                "or the paths, or raise LSV_MAX_PARTICLE_STEPS",
                "too_much_work",
            )
        if self.must_be_short and self.spent > OVERRUN * SHORT_PARTICLE_STEPS:
            raise NotShortError

    def has_room(self, work: float) -> bool:
        """What follows the calibration, such as Greeks, keeps its room."""
        return self.spent + work <= OVERRUN * self.limits.particle_steps - self.cost.particle_steps
