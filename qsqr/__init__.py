"""Selective inference for quantile regression."""

from .data.natality import read_natality
from .data.tables import read_table
from .errors import QsqrError, QsqrWarning

__version__ = "0.1.0"

__all__ = ["QsqrError", "QsqrWarning", "read_natality", "read_table"]
