"""Which settings two jobs must share to be parts of one run."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

from dissensus.files import plain
from dissensus.training.settings import Settings

FlatSettings = dict[str, Any]  # by dotted key

# These do not change a fold's result, or do so only through the data or the weights, whose hashes are compared.
_FREE = {
    "out",
    "overwrite",
    "cache",
    "trained",
    "logger",
    "optimized_metric",
    "cv.fold",
    "cv.resamples",
    "data.ratings",
    "data.images",
    "data.root",
    "data.stimuli",
    "data.table",
    "data.votes",
    "data.counts",
    "data.mean",
    "data.sd",
    "data.variance",
    "data.count",
    "data.no_header",
    "data.levels",
    "data.num_workers",
    "backbone.weights",
    "backbone.views",
    "backbone.size",
    "backbone.blocks",
    "backbone.full_blocks",
    "backbone.int8",
    "tuning",  # it is among the facts of a run that it changes
}
# These say where a job runs. They are recorded, but may differ between jobs, as between a GPU and a login node.
HARDWARE = {
    "trainer.accelerator",
    "trainer.devices",
    "trainer.num_nodes",
    "trainer.strategy",
    "trainer.precision",
    "trainer.compile",
    "trainer.tf32",
    "trainer.gradient_checkpointing",
    "trainer.benchmark",
    "trainer.deterministic",
    "trainer.enable_progress_bar",
    "trainer.log_every_n_steps",
    "trainer.profiler",
}
PROCESSES = "processes"  # their number sets the total batch. Only a job that trains by epochs states it
SPLITS = "splits"  # their hash. One seed gives other folds under another scikit-learn.


def run_settings(settings: Settings, facts: dict[str, Any]) -> FlatSettings:
    """The settings that matter, as they come back from JSON. `facts` identify the data, the splits and the weights."""
    flat = _flat(asdict(settings)) | facts
    return dict(json.loads(json.dumps(plain(flat))))


def _flat(tree: dict[str, Any], prefix: str = "") -> FlatSettings:
    flat: FlatSettings = {}
    for name, value in tree.items():
        key = prefix + name
        if key in _FREE:
            continue
        if isinstance(value, dict):
            flat |= _flat(value, f"{key}.")
        else:
            flat[key] = value
    return flat


def differences(saved: FlatSettings, wanted: FlatSettings) -> list[str]:
    """The keys in which two jobs differ too much to be parts of one run."""
    stated_by_both = saved.keys() & wanted.keys()
    ignored = HARDWARE | ({PROCESSES, SPLITS} - stated_by_both)
    compared = [key for key in saved | wanted if key not in ignored]
    return [key for key in compared if saved.get(key) != wanted.get(key)]


def stamp_of(settings: FlatSettings) -> str:
    """A short hash, by which a fold or a checkpoint says which settings made it."""
    text = json.dumps(settings, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def compared_settings(flat: FlatSettings) -> FlatSettings:
    """The settings without those in which any two jobs may differ."""
    return {key: value for key, value in flat.items() if key not in _FREE}
