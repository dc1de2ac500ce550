"""The kernel sources, joined into one text: compilers' caches do not see included files."""

from importlib.resources import files

# In the order of their definitions. The shared arithmetic is written on a back end's `lanes.h`.
SHARED = (
    "maths.h random.h bridge.h variance.h spot.h tape.h spot_tape.h variance_tape.h weights.h corrector.h "
    "payoffs.h basket.h basket_tape.h basket_step.h basket_weights.h paths.h basket_paths.h programs.h"
)
OWN = {
    "cpu": "platform.h pool.h accumulator.h particles.h sums.h asset.cpp basket.cpp paths.cpp smiles.cpp",
    "cuda": "particles.h sums.h accumulator.h calibration.cu repricing.cu basket.cu paths.cu",
}


def read_source(name: str) -> str:
    return (files("gpu_kernels") / "source" / name).read_text(encoding="utf-8")


def join_sources(backend: str) -> str:
    own = [f"{backend}/{name}" for name in OWN[backend].split()]
    names = ["tables.h", f"{backend}/lanes.h", *SHARED.split(), *own]
    return "".join(f'#line 1 "{name}"\n{read_source(name)}\n' for name in names)
