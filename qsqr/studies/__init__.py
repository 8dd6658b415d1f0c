"""Simulation studies: how often intervals cover, on the paper's models or on your own data."""

from .models import Clustered, Informative, Linear, Population, Sample, paper_model
from .populations import Simulated, Table
from .runner import Study, draw, run

__all__ = [
    "Clustered",
    "Informative",
    "Linear",
    "Population",
    "Sample",
    "Simulated",
    "Study",
    "Table",
    "draw",
    "paper_model",
    "run",
]
