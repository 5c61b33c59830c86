"""Predict how much viewers disagree about an image.

Names load on first use, so that importing the package costs nothing and analysis never imports torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dissensus.version import __version__ as __version__

if TYPE_CHECKING:
    from dissensus import stats
    from dissensus.data.demo import write_demo_study
    from dissensus.errors import InputError
    from dissensus.inference.export import export
    from dissensus.inference.predictor import Predictor, load
    from dissensus.inference.pyiqa_metric import register_pyiqa
    from dissensus.models.readout.heads import Head
    from dissensus.progress import show_progress
    from dissensus.ratings import Ratings, read_ratings
    from dissensus.report import figures
    from dissensus.training.data_module import StudyDataModule
    from dissensus.training.module import DisagreementModule
    from dissensus.workflows.analyze import analyze
    from dissensus.workflows.compare import compare
    from dissensus.workflows.evaluate import evaluate
    from dissensus.workflows.plan import plan
    from dissensus.workflows.train import train

__all__ = [
    "DisagreementModule",
    "Head",
    "InputError",
    "Predictor",
    "Ratings",
    "StudyDataModule",
    "analyze",
    "compare",
    "evaluate",
    "export",
    "figures",
    "load",
    "plan",
    "read_ratings",
    "register_pyiqa",
    "show_progress",
    "stats",
    "train",
    "write_demo_study",
]

_MODULES = {"stats": "stats", "figures": "report.figures"}
_HOMES = {
    "DisagreementModule": "training.module",
    "Head": "models.readout.heads",
    "InputError": "errors",
    "Predictor": "inference.predictor",
    "Ratings": "ratings",
    "StudyDataModule": "training.data_module",
    "analyze": "workflows.analyze",
    "compare": "workflows.compare",
    "evaluate": "workflows.evaluate",
    "export": "inference.export",
    "load": "inference.predictor",
    "plan": "workflows.plan",
    "read_ratings": "ratings",
    "register_pyiqa": "inference.pyiqa_metric",
    "show_progress": "progress",
    "train": "workflows.train",
    "write_demo_study": "data.demo",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
