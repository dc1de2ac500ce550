"""Variance models and short rates: their parameters, and the tables that the kernels run on."""

from lsv.models.rates import HullWhite, ShortRate, Vasicek
from lsv.models.variance import Bergomi1F, Bergomi2F, ForwardVariance, Heston, LocalVol, Model, RoughBergomi

__all__ = [
    "Bergomi1F",
    "Bergomi2F",
    "ForwardVariance",
    "Heston",
    "HullWhite",
    "LocalVol",
    "Model",
    "RoughBergomi",
    "ShortRate",
    "Vasicek",
]
