"""Published ways to measure the breathing rate, as streaming estimators behind one interface.

estimator = Method("a121-breathing").build(frames.setup)
estimator.update(frames)
estimator.estimate().rate_bpm
"""

from algorithms.methods.estimator import Estimate, Estimator, UnsuitableSourceError
from algorithms.methods.factory import Method
from algorithms.methods.parameters import A111Parameters, A121Parameters, SpcParameters

__all__ = [
    "A111Parameters",
    "A121Parameters",
    "Estimate",
    "Estimator",
    "Method",
    "SpcParameters",
    "UnsuitableSourceError",
]
