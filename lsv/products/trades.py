"""Every type of trade."""

from typing import Annotated

from pydantic import Field

from lsv.products.autocall import Autocall
from lsv.products.barriers import Barrier, Touch
from lsv.products.forwards import Accumulator, Tarf
from lsv.products.options import Asian, Bermudan, Cliquet, Digital, European, ForwardStart
from lsv.products.script import Script
from lsv.products.variance import VarianceSwap, VolatilitySwap

Trade = Annotated[
    European
    | Digital
    | Barrier
    | Touch
    | Asian
    | ForwardStart
    | Cliquet
    | VarianceSwap
    | VolatilitySwap
    | Autocall
    | Bermudan
    | Tarf
    | Accumulator
    | Script,
    Field(discriminator="type"),
]
