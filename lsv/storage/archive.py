"""Results on disk: a zip archive of `result.json` and one `.npy` file for each array. Nothing is pickled."""

import io
import json
import os
import shutil
import tempfile
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any, get_args

import numpy as np

from lsv.basket.results import BasketCalibration, CalibratedBasket
from lsv.calibration.model_fit import ModelFit, TargetFit
from lsv.calibration.results import Calibration, Curves, Run
from lsv.diagnostics import InputError, Notice
from lsv.market.curves import Curve
from lsv.market.dividends import Dividend
from lsv.market.local_vol import LocalVolGrid
from lsv.market.market import Market
from lsv.market.quotes import Quotes
from lsv.market.times import Expiry
from lsv.models import Model, ShortRate
from lsv.numerics import Numerics
from lsv.parameters import Parameters
from lsv.simulation.grid import Grid
from lsv.simulation.model import CalibratedModel
from lsv.simulation.nodes import NodeLayout
from lsv.simulation.slices import Slices
from lsv.simulation.vol_errors import Repricing

FORMAT = "lsv-result"
# A change to a class's stored name or fields needs a new version. Version 2 added `dynamics` and `model_fit`.
# The job store keeps `dynamics` too, and then needs a new version of its own.
VERSION = 2
CLASSES: dict[str, type] = {
    "BasketCalibration": BasketCalibration,
    "CalibratedBasket": CalibratedBasket,
    "CalibratedModel": CalibratedModel,
    "Calibration": Calibration,
    "Curve": Curve,
    "Curves": Curves,
    "Dividend": Dividend,
    "Expiry": Expiry,
    "Grid": Grid,
    "LocalVolGrid": LocalVolGrid,
    "Market": Market,
    "ModelFit": ModelFit,
    "NodeLayout": NodeLayout,
    "Notice": Notice,
    "Numerics": Numerics,
    "Quotes": Quotes,
    "Repricing": Repricing,
    "Run": Run,
    "Slices": Slices,
    "TargetFit": TargetFit,
    **{kind.__name__: kind for kind in (*get_args(Model), *get_args(ShortRate))},
}
MANIFEST = "result.json"

# What zipfile, json, numpy and the classes themselves raise for bytes that `save` did not write.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def save(result: Calibration | BasketCalibration, path: str | os.PathLike[str]) -> None:
    """Writes a result without loss. An existing file is replaced whole or not at all."""
    if not isinstance(result, Calibration | BasketCalibration):
        raise InputError("result", f"a {type(result).__name__} is not a calibration; call save(result, path)")
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise InputError("path", f"the folder {target.parent} does not exist; make it first")
    if target.exists() and not target.is_file():
        raise InputError("path", f"{path} is not a regular file; choose another name")
    with tempfile.TemporaryDirectory(prefix=".lsv-", dir=target.parent) as folder:
        draft = Path(folder, "draft")
        with draft.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                manifest = {"format": FORMAT, "version": VERSION, "result": _write(result, archive)}
                archive.writestr(MANIFEST, json.dumps(manifest))
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def load(path: str | os.PathLike[str]) -> Calibration | BasketCalibration:
    """Reads what `save` wrote. Raises `InputError` for a damaged, foreign or newer file."""
    data = Path(path).read_bytes()
    if not data.startswith(b"PK"):
        raise _foreign(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            manifest = json.loads(archive.read(MANIFEST)) if MANIFEST in archive.namelist() else {}
            is_ours = isinstance(manifest, dict) and manifest.get("format") == FORMAT
            is_known = is_ours and manifest["version"] <= VERSION
            result = _read(manifest["result"], archive) if is_known else None
    except _DAMAGE as error:
        raise InputError("path", f"{path} is damaged ({error}); copy it again, or calibrate again") from error
    if is_ours and not is_known:
        found = manifest["version"]
        raise InputError("path", f"{path} is of version {found}, and this lsv reads {VERSION}; upgrade lsv")
    if not isinstance(result, Calibration | BasketCalibration):
        raise _foreign(path)
    return result


def pack(dynamics: CalibratedModel | CalibratedBasket) -> bytes:
    """What a JSON reply lacks, for the job store. It is small, and compressing it would take time."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(MANIFEST, json.dumps(_write(dynamics, archive)))
    return content.getvalue()


def unpack(content: bytes) -> CalibratedModel | CalibratedBasket:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return _read(json.loads(archive.read(MANIFEST)), archive)


def _foreign(path: str | os.PathLike[str]) -> InputError:
    return InputError(
        "path", f"{path} was not written by lsv.save; read a JSON reply with schemas.decode_reply instead"
    )


def _write(value: Any, archive: zipfile.ZipFile) -> Any:
    """`value` as JSON, in which each array is the name of a new member of the archive."""
    if isinstance(value, np.ndarray):
        name, content = f"{len(archive.filelist)}.npy", io.BytesIO()
        np.save(content, value, allow_pickle=False)
        archive.writestr(name, content.getvalue())
        return {"array": name}
    if isinstance(value, CalibratedModel) and not value.variance.runs_on_kernels:
        return None  # it holds the caller's code
    if name := next((name for name, kind in CLASSES.items() if isinstance(value, kind)), ""):
        if isinstance(value, Parameters):
            return {"parameters": name, "fields": value.model_dump()}
        members = {field.name: _write(getattr(value, field.name), archive) for field in fields(value)}
        return {"record": name, "fields": members}
    if isinstance(value, dict):
        return {"items": [[key, _write(item, archive)] for key, item in value.items()]}
    if isinstance(value, tuple | list):
        return [_write(item, archive) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _read(node: Any, archive: zipfile.ZipFile) -> Any:
    match node:
        case {"array": name}:
            return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        case {"record": name, "fields": dict(members)}:
            return CLASSES[name](**{field: _read(item, archive) for field, item in members.items()})
        case {"parameters": name, "fields": members}:
            return CLASSES[name](**members)
        case {"items": items}:
            return {key: _read(item, archive) for key, item in items}
        case dict():
            raise ValueError(f"an entry has the unknown keys {sorted(node)}")
        case list():
            return tuple(_read(item, archive) for item in node)
    return node
