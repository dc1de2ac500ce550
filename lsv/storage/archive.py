"""A result on disk: a zip archive of its JSON document, with every digit. Nothing is pickled."""

import io
import json
import os
import shutil
import tempfile
import zipfile
import zlib
from pathlib import Path

import numpy as np

from lsv.calibration.results import Result
from lsv.diagnostics import InputError
from lsv.results import BasketCalibration, Calibration
from lsv.storage.document import VERSION, read_result, result_document
from lsv.storage.older_releases import MANIFEST, read_saved

FORMAT = "lsv-result"

# What zipfile, json, numpy and the classes themselves raise for bytes that `save` did not write.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def as_archive(result: Result) -> bytes:
    manifest, content = (
        {"format": FORMAT, "version": VERSION, "result": result_document(result, exact=True)},
        io.BytesIO(),
    )
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(MANIFEST, json.dumps(manifest, default=np.ndarray.tolist, separators=(",", ":")))
    return content.getvalue()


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
            file.write(as_archive(result))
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
            if is_known and manifest["version"] < VERSION:
                result = read_saved(manifest["result"], archive)
            else:
                result = read_result(manifest["result"]) if is_known else None
    except DAMAGE as error:
        raise InputError("path", f"{path} is damaged ({error}); copy it again, or calibrate again") from error
    if is_ours and not is_known:
        found = manifest["version"]
        raise InputError("path", f"{path} is of version {found}, and this lsv reads {VERSION}; upgrade lsv")
    if not isinstance(result, Calibration | BasketCalibration):
        raise _foreign(path)
    return result


def _foreign(path: str | os.PathLike[str]) -> InputError:
    return InputError(
        "path", f"{path} was not written by lsv.save; read a JSON reply with schemas.decode_reply instead"
    )
