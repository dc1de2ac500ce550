"""The kernel sources, joined into one text: compilers' caches do not see included files."""

from importlib.resources import files

SHARED = ("maths.h", "random.h", "variance.h", "spot.h", "weights.h", "corrector.h", "payoffs.h")
BASKET = ("basket.h", "basket_weights.h")


def read_source(name: str) -> str:
    return (files("gpu_kernels") / "source" / name).read_text(encoding="utf-8")


def cpu_source() -> str:
    parts = ("pool.h", "cpu_tally.h", "cpu_particles.h", "cpu_sums.h", "cpu.cpp", "cpu_basket.cpp")
    return join_sources("tables.h", "lanes_cpu.h", *SHARED, *BASKET, *parts)


def join_sources(*names: str) -> str:
    return "".join(f'#line 1 "{name}"\n{read_source(name)}\n' for name in names)
