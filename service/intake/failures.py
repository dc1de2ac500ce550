"""What the client is told when parsing or calibrating raises."""

import logging

from gpu_kernels.errors import BackendUnavailableError, DeviceMemoryError
from lsv.diagnostics import InputError
from schemas import RequestError
from service.logs import log
from service.problems import ProblemError, bad_field, bad_input, internal_error


def as_problem(error: Exception) -> ProblemError:
    match error:
        case ProblemError():
            return error
        case RequestError() if error.malformed:
            return bad_input(error.errors, "malformed_json", 400)
        case RequestError():
            return bad_input(error.errors)
        case InputError():
            return bad_input([error])
        case BackendUnavailableError():
            return bad_field("numerics.backend", str(error), "backend_unavailable")
        case DeviceMemoryError():
            return bad_field(
                "numerics.particles",
                f"the GPU ran out of memory ({error}); lower particles and repricing_paths, "
                'or set numerics.backend to "cpu"',
                "device_out_of_memory",
            )
        case MemoryError():
            return bad_field(
                "numerics.particles",
                "the worker ran out of memory; lower particles and repricing_paths",
                "out_of_memory",
            )
    log("internal_error", logging.ERROR, error)
    return internal_error(error)
