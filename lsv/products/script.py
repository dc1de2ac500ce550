"""What every trade has, and the script, to which every other trade comes down."""

from abc import abstractmethod
from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field, StrictBool, StrictInt, StrictStr, with_config
from typing_extensions import TypedDict

from lsv.market.calendars import Calendar
from lsv.market.schedules import STRICT, Times
from lsv.parameters import Parameters
from lsv.products.language.compiler import MOST_VARIABLES
from lsv.products.language.event import LARGEST_NUMBER
from lsv.products.today import Today
from lsv.validation.fields import Array, JsonParameters, Number, Price, Time

MOST_EVENTS, MOST_BARRIERS = 1000, 32

Option = Annotated[Literal["call", "put"], Field(description="Whether it pays above the strike or below.")]
Strike = Annotated[Number, Field(ge=0, le=1e15, description="In the underlying's units.")]
Return = Annotated[Number, Field(ge=-1e6, le=1e6)]
Value = Annotated[Number, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)] | StrictBool
INTRINSIC = {"call": "max({} - strike, 0)", "put": "max(strike - {}, 0)"}

ScriptBarrier = TypedDict(
    "ScriptBarrier",
    {
        "underlying": NotRequired[Annotated[StrictStr, Field(description="By default the trade's.")]],
        "lower": NotRequired[Annotated[Price, Field(description="In the underlying's units.")]],
        "upper": NotRequired[Annotated[Price, Field(description="In the underlying's units.")]],
        "from": NotRequired[Time],
        "until": NotRequired[Time],
        "hit": NotRequired[
            Annotated[
                StrictBool | Time,
                Field(description="Whether it was touched before today, or the time when it was."),
            ]
        ],
    },
)
ScriptBarrier.__doc__ = (
    "Watched continuously: by default from today, or the first event if that is past, to the last."
)
with_config(STRICT)(ScriptBarrier)


class Event(Parameters):
    """Statements that run at some times."""

    times: Times | None = None
    """The times at which it runs, in order."""
    during: StrictStr | None = None
    """In place of `times`, a barrier's name: the event looks at short intervals while that is watched."""
    terms: dict[str, Value | Array[Value]] = Field({}, max_length=MOST_VARIABLES)
    """Constants of this event. A list has a value for each of its times."""
    do: StrictStr | Array[StrictStr]
    """A text, or a list of its lines."""


class BaseTrade(JsonParameters):
    id: StrictStr | StrictInt | None = None
    """Your name for the trade, which the reply repeats. In a request it may have 200 characters."""
    underlying: StrictStr | None = None
    """In a basket: an asset's name, `index`, `worst_of` or `best_of`. The last two are performances."""
    initial_levels: dict[str, Price] | None = Field(None, min_length=1)
    """The assets of `worst_of` and `best_of`, and where each is 1. By default all, at today's spots."""
    notional: Number = Field(1.0, ge=-1e15, le=1e15)
    """Multiplies every payment. Negative for a short position."""
    pay_lag: Number | StrictStr | None = None
    """From the time that decides a payment to the payment: years, a tenor, or `2B` for business days.

    By default 0, or in a market with a `pair` the time until delivery.
    """
    calendar: Calendar | None = None
    """The calendar of `pay_lag`'s business days, such as `NYSE` or `NYSE+TARGET`. By default weekdays."""

    @abstractmethod
    def payoff(self, today: Today) -> "Script":
        """The trade as a script, on today's market."""

    def _script(self, events: list[dict[str, Any]], **members: Any) -> "Script":
        """Of parts that are checked already. An event with no times is left out, and so is a term of None."""
        members = (
            {name: getattr(self, name) for name in BaseTrade.model_fields}
            | {"state": {}, "barriers": {}}
            | members
        )
        members["terms"] = {name: value for name, value in members["terms"].items() if value is not None}
        members["events"] = [Event.model_construct(**event) for event in events if event.get("times") != []]
        return Script.model_construct(**members)


class Script(BaseTrade):
    """Any payoff, as dated events in a subset of Python."""

    type: Literal["script"] = "script"
    terms: dict[str, Value] = Field({}, max_length=MOST_VARIABLES)
    """Constants."""
    state: dict[str, Value] = Field({}, max_length=MOST_VARIABLES)
    """The first values of the variables that are read before they are set."""
    barriers: dict[str, ScriptBarrier] = Field({}, max_length=MOST_BARRIERS)
    """Each name is true from its barrier's first touch on."""
    events: list[Event] = Field(min_length=1, max_length=MOST_EVENTS)
    """They run in order of time, and those of one time in the order listed."""

    def payoff(self, today: Today) -> "Script":
        return self
