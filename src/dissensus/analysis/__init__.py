"""The sections of `analyze`, one a file. Each turns statistics into tables, a summary and warnings."""

from dissensus.analysis.options import AnalysisOptions
from dissensus.analysis.result import TABLES, Analysis
from dissensus.analysis.run import run_analysis

__all__ = ["TABLES", "Analysis", "AnalysisOptions", "run_analysis"]
