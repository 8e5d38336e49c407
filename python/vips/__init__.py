"""Quick Bayesian inference, for .vips models and for Python simulators."""

from ._design import Calibration, Simulation, calibrate, simulate
from ._driver import SimulatorError, fit, resume
from ._model import Model
from ._native import VipsError
from ._petab import import_petab
from ._predict import VipsNote
from ._result import Fit, Report, compare
from ._run import Request, Run

__all__ = [
    "Calibration",
    "Fit",
    "Model",
    "Report",
    "Request",
    "Run",
    "Simulation",
    "SimulatorError",
    "VipsError",
    "VipsNote",
    "calibrate",
    "compare",
    "fit",
    "import_petab",
    "resume",
    "simulate",
]
