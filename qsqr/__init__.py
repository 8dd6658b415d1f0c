"""Selective inference for quantile regression."""

from .errors import QsqrError, QsqrWarning

__version__ = "0.1.0"

__all__ = ["QsqrError", "QsqrWarning"]
