"""From files and flags to a request."""

import json
import sys
from argparse import Namespace
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from lsv.diagnostics import InputError, Notice
from lsv.files.questions import open_questions
from lsv.results import BasketCalibration, Calibration
from lsv.storage.archive import DAMAGE, load
from schemas import RequestError, decode_json, decode_reply
from schemas.files import FileOptions, read_request_document
from service.commands import flags
from service.commands.exits import CommandError, Exit
from service.intake.submissions import merged

_REQUEST_FLAGS = flags.MARKET | flags.MODEL | flags.SHORT_RATE | flags.NUMERICS


def read_bytes(name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
    except OSError as error:
        raise CommandError(Exit.BAD_INPUT, f"cannot read {name}: {error.strerror}") from None


def file_options(options: Namespace) -> FileOptions:
    try:
        return FileOptions.model_validate(_given(options, flags.MARKET | flags.FILE))
    except ValidationError as error:
        lines = (f"{flags.spelling(str(e['loc'][0]))} is {e['input']}: {e['msg']}" for e in error.errors())
        raise CommandError(Exit.BAD_INPUT, *lines) from None


@contextmanager
def asking_at_once(data: bytes, options: FileOptions) -> Iterator[None]:
    """Adds the other options that a market file needs to the refusal for the first."""
    try:
        yield
    except InputError as error:
        questions = {each.message: each for each in open_questions(data, options, error)}
        raise RequestError(list(questions.values())) from None


def input_names(options: Namespace) -> list[str]:
    names = (
        options.file,
        options.settings,
        options.fit_targets,
        *(getattr(options, own, None) for own in ("trades", "history")),
    )
    return [name for name in names if name]


def json_file(name: str) -> Any:
    return _json(name, read_bytes(name))


class Input:
    """A command's FILE, under its flags. Precedence: flags, then `--settings`, then FILE."""

    def __init__(self, options: Namespace) -> None:
        self.options, self.name, self.data = options, options.file, read_bytes(options.file)

    def request(self) -> tuple[dict[str, Any], tuple[Notice, ...]]:
        """The request as JSON, and a market file's notices."""
        options = self.options
        if not _is_json(self.name, self.data):
            settings = _settings(options, flags.MODEL | flags.SHORT_RATE | flags.NUMERICS)
            _require_model(settings)
            # A `market` among the settings may hold answers that the options lack.
            with nullcontext() if "market" in settings else asking_at_once(self.data, file_options(options)):
                return read_request_document(self.data, file_options(options), settings)
        if misplaced := _given(options, flags.FILE):
            names = ", ".join(map(flags.spelling, misplaced))
            raise CommandError(
                Exit.BAD_INPUT, f"{self.name} is JSON, and only CSV and xlsx files take {names}"
            )
        document = _json_object(self.name, self.data)
        if "surface" in document:
            document = {"market": document}
        document = merged(document, _settings(options, _REQUEST_FLAGS))
        if "market" in document and "assets" not in document:
            _require_model(document)
        return document, ()

    def result(self) -> Calibration | BasketCalibration | None:
        """The calibration in a file of `lsv.save` or a JSON reply. None if the file is neither."""
        if self.name.lower().endswith(".lsv"):
            return load(self.name)
        if not (
            _is_json(self.name, self.data) and {"inputs", "run"} <= _json_object(self.name, self.data).keys()
        ):
            return None
        try:
            return decode_reply(self.data)
        except InputError as error:
            raise InputError(self.name, error.message) from None
        except DAMAGE:
            raise InputError(self.name, "is not a whole reply of lsv; calibrate again") from None

    def result_settings(self, numerics: Collection[str], others: Collection[str] = ()) -> dict[str, Any]:
        """What the flags say, where FILE is a result. They may set these numerics and other fields alone."""
        settings = _settings(self.options, _REQUEST_FLAGS | flags.FILE)
        given = settings.get("numerics", {})
        fixed = (
            [f"numerics.{name}" for name in given if name not in numerics]
            if isinstance(given, dict)
            else ["numerics"]
        )
        if fixed := [*sorted(settings.keys() - {"numerics", *others}), *fixed]:
            problem = f"{self.name} is calibrated already, so {', '.join(fixed)} cannot be set"
            raise CommandError(Exit.BAD_INPUT, f"{problem}; give its request instead")
        return settings


def _is_json(name: str, data: bytes) -> bool:
    start = data[:1000].decode(json.detect_encoding(data), errors="ignore").lstrip()
    return name.lower().endswith(".json") or start.startswith(("{", "[{", "[\n"))


def _json(name: str, data: bytes) -> Any:
    try:
        return decode_json(data)
    except RequestError as error:
        raise RequestError([InputError(name, fault.message) for fault in error.errors]) from None


def _json_object(name: str, data: bytes) -> dict[str, Any]:
    document = _json(name, data)
    if not isinstance(document, dict):
        raise InputError(name, "is not a JSON object; `lsv example` prints one to start from")
    return document


def _settings(options: Namespace, request_flags: dict[str, flags.Flag]) -> dict[str, Any]:
    settings = _json_object(options.settings, read_bytes(options.settings)) if options.settings else {}
    changes = [(request_flags[name].path, value) for name, value in _given(options, request_flags).items()]
    changes += _given(options, ["label"]).items()
    changes = [*_fit_changes(options, settings), *changes]
    for path, value in (*changes, *map(_assignment, options.set)):
        *parents, name = path.split(".")
        node = settings
        for parent in parents:
            if node.get(parent) is None:
                node[parent] = {}
            node = node[parent]
            if not isinstance(node, dict):
                raise InputError(path, f"{parent} is not an object; set it whole")
        if name == "type" and node.get(name, value) != value:
            node.clear()  # A new type drops the old type's parameters.
        node[name] = value
    return settings


def _fit_changes(options: Namespace, settings: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    if options.fit is not None:
        yield "fit", (settings.get("fit") or {}) if options.fit else None
    if options.fit_weights is not None:
        yield "fit.weights", options.fit_weights
    if options.fit_targets is not None:
        yield "fit.targets", json_file(options.fit_targets)


def _assignment(text: str) -> tuple[str, Any]:
    path, equals, value = text.partition("=")
    if not (path and equals):
        raise InputError("--set", f"{text!r} is not PATH=VALUE, such as numerics.seed=7")
    try:
        return path, decode_json(value.encode(errors="replace"))
    except RequestError as error:
        if value.startswith(("[", "{")):
            raise InputError(f"--set {path}", error.errors[0].message) from None
        return path, value


def _require_model(request: dict[str, Any]) -> None:
    model = request.get("model")
    if model is None or (isinstance(model, dict) and "type" not in model):
        raise CommandError(
            Exit.BAD_INPUT,
            "no model was given; add one of these, with its parameters or with --fit",
            *flags.model_usage().splitlines(),
        )


def _given(options: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}
