"""Simulation studies: how often intervals cover, on the paper's models or on your own data."""

from .births import Subsamples, subsample_study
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
    "Subsamples",
    "Table",
    "draw",
    "paper_model",
    "run",
    "subsample_study",
]
