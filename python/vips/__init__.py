"""Quick Bayesian inference, for .vips models and for Python simulators."""

from ._driver import SimulatorError, fit, resume
from ._model import Model
from ._native import VipsError
from ._result import Fit
from ._run import Request, Run

__all__ = ["Fit", "Model", "Request", "Run", "SimulatorError", "VipsError", "fit", "resume"]
