"""The basket kernels against the other back ends, on the same random numbers."""

import re

import pytest

from gpu_kernels.cuda.backend import CudaBackend
from lsv import InputError
from lsv.devices.backends import choose_backend
from lsv.devices.self_check import TOLERANCE, BasketTrial, Gap
from tests.cuda.cases import MODELS, RATES, same_bits, three_faults


def calmed(model):
    """A blend from so few particles is noisy, and at full vol of vol it would amplify rounding."""
    name = "xi" if model.type == "heston" else "nu"
    return model.model_copy(update={name: getattr(model, name) / 3}) if hasattr(model, name) else model


EVERY_MODEL = tuple(map(calmed, MODELS.values()))


@pytest.mark.parametrize(
    ("rates", "count", "particles"),
    [("deterministic", 5, 2999), ("hull_white", 5, 2050), ("vasicek", 4, 2560), ("deterministic", 2, 2305)],
)
def test_calibration_and_repricing_agree(make_cuda, rates, count, particles):
    trial = BasketTrial(EVERY_MODEL[-count:], RATES[rates], particles)
    found = trial.run(make_cuda())
    for name in ("cpu", "numpy"):
        gap = Gap.between(found, trial.run(choose_backend(name)[0]))
        assert gap.within(TOLERANCE), f"differs from {name} by {gap}"


@pytest.mark.slow
def test_a_block_that_takes_several_tiles_agrees_and_repeats(make_cuda):
    trial, cuda = BasketTrial(EVERY_MODEL[:2], particles=16_513), make_cuda(most_blocks=3)
    found = trial.run(cuda)
    assert Gap.between(found, trial.run(choose_backend("cpu")[0])).within(TOLERANCE)
    assert same_bits(found, trial.run(cuda))


def test_a_step_is_three_launches_at_most_and_nothing_else(cupy):
    BasketTrial(EVERY_MODEL[:2], particles=300).run(CudaBackend())
    loop = cupy.calls[cupy.calls.index("predict_basket") :]
    loop = " ".join(loop[: loop.index("copy")]) + " "
    assert re.fullmatch("((predict_basket total_rows )+correct_basket ){5}", loop)
    assert (cupy.in_use, cupy.pooled) == (0, 0)


@pytest.mark.slow
def test_a_missing_barrier_is_caught(cupy):
    """Without it a thread reads shared memory that is not yet written, which on the shim holds NaN."""
    with pytest.raises(InputError, match="overflowed"):
        BasketTrial(EVERY_MODEL[:2], particles=1001).run(CudaBackend(three_faults()))
