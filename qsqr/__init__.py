"""Confidence intervals and p-values for quantile regression that survive variable selection."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from ._moved import keep_old_paths
from .api.effects import EffectResult, effect
from .api.fitting import SelectionResult, fit, select
from .api.pivoting import pivot
from .api.process import ProcessResult
from .api.results import Result
from .api.stability import stability
from .data.examples import load_births
from .data.replicates import Replicates
from .errors import QsqrError, QsqrWarning
from .files.natality import natality_to_parquet, read_natality
from .files.tables import read_table

if TYPE_CHECKING:
    from .api.estimator import SelectiveQuantileRegressor as SelectiveQuantileRegressor
    from .api.storage.files import load, save
    from .views.exposure import plot_effect
    from .views.playground import playground
    from .views.plots import plot_curve, plot_forest, plot_pivot, plot_process, plot_qq
    from .views.selection import plot_path, plot_stability
    from .views.tables import Table, table
    from .views.widgets import explore

__version__ = "0.3.0"

keep_old_paths()

# The estimator is left out so that `from qsqr import *` works without scikit-learn.
__all__ = [
    "EffectResult",
    "ProcessResult",
    "QsqrError",
    "QsqrWarning",
    "Replicates",
    "Result",
    "SelectionResult",
    "Table",
    "effect",
    "explore",
    "fit",
    "load",
    "load_births",
    "natality_to_parquet",
    "pivot",
    "playground",
    "plot_curve",
    "plot_effect",
    "plot_forest",
    "plot_path",
    "plot_pivot",
    "plot_process",
    "plot_qq",
    "plot_stability",
    "read_natality",
    "read_table",
    "save",
    "select",
    "stability",
    "table",
]

# These need packages that are slow to import, such as matplotlib, and are loaded on first use.
_LAZY = {
    "SelectiveQuantileRegressor": "api.estimator",
    "Table": "views.tables",
    "explore": "views.widgets",
    "load": "api.storage.files",
    "save": "api.storage.files",
    "playground": "views.playground",
    "plot_curve": "views.plots",
    "plot_effect": "views.exposure",
    "plot_forest": "views.plots",
    "plot_path": "views.selection",
    "plot_stability": "views.selection",
    "plot_pivot": "views.plots",
    "plot_process": "views.plots",
    "plot_qq": "views.plots",
    "table": "views.tables",
}
_EXTRAS = {"SelectiveQuantileRegressor": "sklearn"}


def __getattr__(name: str) -> Any:
    if name == "studies":
        return import_module(".studies", __name__)
    if name not in _LAZY:
        raise AttributeError(f"module 'qsqr' has no attribute {name!r}")
    return getattr(import_module(f".{_LAZY[name]}", __name__), name)


def __dir__() -> list[str]:
    # help() and editors fetch every name, so one whose extra is not installed is not offered.
    absent = {name for name, package in _EXTRAS.items() if not find_spec(package)}
    return sorted({*__all__, *_LAZY, "__version__"} - absent)
