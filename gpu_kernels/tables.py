"""The constants and record types of `source/tables.h`, read from it so that they are declared once."""

import re
from enum import IntEnum

import numpy as np

from gpu_kernels.sources import read_source

_HEADER = read_source("tables.h")


def _constant(name: str) -> float:
    (value,) = re.findall(rf"constexpr \w+ {name} = ([^;f]+)f?;", _HEADER)
    return float(value)


def _integers(names: str) -> list[int]:
    return [int(_constant(name)) for name in names.split()]


def _record(name: str) -> np.dtype:
    if name in ("float", "int", "unsigned"):
        return np.dtype(f"{name[0]}4")
    (body,) = re.findall(rf"struct {name} {{(.*?)\n}};", _HEADER, re.DOTALL)
    fields = re.findall(r"^ +(\w+) (\w+)(?:\[(\d+)\])?;", body, re.MULTILINE)
    return np.dtype([(field, _record(kind), (int(size),) if size else ()) for kind, field, size in fields])


NODES, ROW, ESTIMATION_NODES, BATCHES = _integers("NODES ROW ESTIMATION_NODES BATCHES")
BRIDGE_NODES, BRIDGED, SOBOL_DIMENSIONS, SOBOL_BITS = _integers(
    "BRIDGE_NODES BRIDGED SOBOL_DIMENSIONS SOBOL_BITS"
)
MOST_DRAWS, SMILE_BLOCK = _integers("MOST_DRAWS SMILE_BLOCK")
LOGNORMAL_FAMILY, HESTON_FAMILY = _integers("LOGNORMAL_FAMILY HESTON_FAMILY")
EXACT, LOGNORMAL, QUARTIC = _integers("EXACT LOGNORMAL QUARTIC")
FACTORS, STIFFNESSES, NEWTON_STEPS = _integers("FACTORS STIFFNESSES NEWTON_STEPS")
DENSITY, VARIANCE, RATE_TAIL, SUMS = _integers("DENSITY VARIANCE RATE_TAIL SUMS")
POPULATION, LOG_VARIANCE, RATE_TERM, RECORDS = _integers("POPULATION LOG_VARIANCE RATE_TERM RECORDS")
INDEX_FIELDS, REFERENCE_VARIANCE, REFERENCES, CHANNELS = _integers(
    "INDEX_FIELDS REFERENCE_VARIANCE REFERENCES CHANNELS"
)
SCRATCH_ROWS, MATRIX_BLOCK = _integers("SCRATCH_ROWS MATRIX_BLOCK")
SPOT, RATE, LOG_DISCOUNT, LAST_SPOT = _integers("SPOT RATE LOG_DISCOUNT LAST_SPOT")
READINGS, COMMON_ROWS, SPARE_ROWS = _integers("READINGS COMMON_ROWS SPARE_ROWS")
LOCAL_CORR_ROW, SHIFT_ROW, LOG_INTEGRAL_ROW, NOISE_ROW, INDEX_ROW = _integers(
    "LOCAL_CORR_ROW SHIFT_ROW LOG_INTEGRAL_ROW NOISE_ROW INDEX_ROW"
)
START_ROW, END_ROW, VARIANCE_ROW, SLOPE_ROW = _integers("START_ROW END_ROW VARIANCE_ROW SLOPE_ROW")
EXPOSURE_ROW, END_VOL_ROW = _integers("EXPOSURE_ROW END_VOL_ROW")
BY_LEVEL, BY_EXPOSURE, BY_START = _integers("BY_LEVEL BY_EXPOSURE BY_START")
DRAW_TRACK, FIRST_TRACK, DRAW_BLOCK = _integers("DRAW_TRACK FIRST_TRACK DRAW_BLOCK")
LOG_LEVEL, REALISED_VARIANCE, END_VARIANCE, TRACKS = _integers(
    "LOG_LEVEL REALISED_VARIANCE END_VARIANCE TRACKS"
)
LEAST_BRIDGE_SCALE, LEAST_SHARE = _constant("LEAST_BRIDGE_SCALE"), _constant("LEAST_SHARE")
SMOOTHING_WIDTH = _constant("SMOOTHING_WIDTH")
POOLED_PARTICLES, SHAPE_STIFFNESS = _constant("POOLED_PARTICLES"), _constant("SHAPE_STIFFNESS")
LEAST_CURVATURE = _constant("LEAST_CURVATURE")
VARIANCE_FLOOR = _constant("VARIANCE_FLOOR")
RATE_FLOOR = _constant("RATE_FLOOR")
LEAST_STIFFNESS, WING_SHARE = _constant("LEAST_STIFFNESS"), _constant("WING_SHARE")

AXIS = _record("Axis")
PROCESS = _record("Process")
FACTOR = _record("Factor")
STEP = _record("Step")
BASKET = _record("Basket")
ASSET = _record("Asset")
ASSET_STEP = _record("AssetStep")
INDEX_STEP = _record("IndexStep")
SEED = _record("Seed")
BRIDGE_STEP = _record("BridgeStep")
PATH_TABLES, STOP, SCALE, TRACKED = map(_record, ("PathTables", "Stop", "Scale", "Tracked"))
MEMBER, LEVEL, CALL, OPERATION = map(_record, ("Member", "Level", "Call", "Operation"))
ENTRY, RECORDING, SPAN = map(_record, ("Entry", "Recording", "Span"))


class Op(IntEnum):
    """The codes of the programs' operations."""

    CONSTANT, READ, LEVEL_OF, DISCOUNT, WRITE, EMIT = _integers("CONSTANT READ LEVEL_OF DISCOUNT WRITE EMIT")
    ADD, SUBTRACT, MULTIPLY, DIVIDE = _integers("ADD SUBTRACT MULTIPLY DIVIDE")
    MINIMUM, MAXIMUM, EXP, LOG, SQRT = _integers("MINIMUM MAXIMUM EXP LOG SQRT")
    STEP_UP, BOTH, BLEND, WEIGH = _integers("STEP_UP BOTH BLEND WEIGH")


class Kind(IntEnum):
    """Of a tape's entries."""

    TERM, FIXED_TERM, NODE_TERM, RESULT = _integers("TERM FIXED_TERM NODE_TERM RESULT")
    OUTPUT, WEIGHT, WEIGHT_SLOPE, NEW_STOP = _integers("OUTPUT WEIGHT WEIGHT_SLOPE NEW_STOP")
