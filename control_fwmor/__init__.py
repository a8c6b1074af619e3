"""Frequency-weighted model and controller order reduction for python-control.

Start with `fwh2red` for a model, `conred` or `lftred` for a controller, and `lftsyn` to design one.
Importing it lets `control.modred` and `control.balred` take its methods; see `register`.
"""

from . import examples
from .analysis.comparison import compare
from .analysis.conditions import optimality
from .analysis.hsv_plot import hsv_plot
from .analysis.measures import weighted_error, weighted_hsv
from .analysis.plots import error_plot
from .analysis.states import state_maps
from .controller.coprime import ncfmr
from .controller.feedback import closed_loop_weights, ncfmargin
from .controller.lft import lftred, lftsyn
from .controller.reduction import conred
from .controller.shaping import ncfsyn
from .files.load import load
from .files.saved import save
from .filters import band, bandpass, highpass, lowpass
from .fitting.fitfrd import fitfrd
from .inputs.second_order import second_order
from .inputs.sparse_system import SparseSystem
from .plugin import register, unregister
from .reducers import fwbt, fwh2red, fwhinfred, fwitia
from .runtime import ReductionWarning

__version__ = "0.3.0"

__all__ = [
    "ReductionWarning",
    "SparseSystem",
    "band",
    "bandpass",
    "closed_loop_weights",
    "compare",
    "conred",
    "error_plot",
    "examples",
    "fitfrd",
    "fwbt",
    "fwh2red",
    "fwhinfred",
    "fwitia",
    "highpass",
    "hsv_plot",
    "lftred",
    "lftsyn",
    "load",
    "lowpass",
    "ncfmargin",
    "ncfmr",
    "ncfsyn",
    "optimality",
    "register",
    "save",
    "second_order",
    "state_maps",
    "unregister",
    "weighted_error",
    "weighted_hsv",
]

register()
