"""Confidence intervals and p-values for quantile regression that survive variable selection."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .api.fitting import SelectionResult, fit, select
from .api.process import ProcessResult
from .api.results import Result, pivot
from .data.examples import load_births
from .data.natality import read_natality
from .data.tables import read_table
from .errors import QsqrError, QsqrWarning

if TYPE_CHECKING:
    from .api.estimator import SelectiveQuantileRegressor as SelectiveQuantileRegressor
    from .api.playground import playground
    from .api.plots import plot_forest, plot_pivot, plot_process, plot_qq
    from .api.widgets import explore

__version__ = "0.1.0"

# The estimator is left out so that `from qsqr import *` works without scikit-learn.
__all__ = [
    "ProcessResult",
    "QsqrError",
    "QsqrWarning",
    "Result",
    "SelectionResult",
    "explore",
    "fit",
    "load_births",
    "pivot",
    "playground",
    "plot_forest",
    "plot_pivot",
    "plot_process",
    "plot_qq",
    "read_natality",
    "read_table",
    "select",
]

# These need matplotlib, ipywidgets or scikit-learn, which are loaded on first use.
_LAZY = {
    "SelectiveQuantileRegressor": "estimator",
    "explore": "widgets",
    "playground": "playground",
    "plot_forest": "plots",
    "plot_pivot": "plots",
    "plot_process": "plots",
    "plot_qq": "plots",
}


def __getattr__(name: str) -> Any:
    if name == "studies":
        return import_module(".studies", __name__)
    if name not in _LAZY:
        raise AttributeError(f"module 'qsqr' has no attribute {name!r}")
    return getattr(import_module(f".api.{_LAZY[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*__all__, *_LAZY, "__version__"})
