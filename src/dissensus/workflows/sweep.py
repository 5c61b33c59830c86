"""The jobs of a Hydra sweep: where each writes, and what it returns."""

import math
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from dissensus.errors import InputError, listing
from dissensus.training.settings import Settings

METRICS = {"val/loss": "minimize", "val/mos_srcc": "maximize", "val/vos_srcc": "maximize", "val/hvos_auc": "maximize"}
_DEFINE_THE_LOSS = ("model", "model.head", "model.labels", "model.loss", "model.vos_weight", "model.hvos_weight")
_MAX_FOLDER_NAME = 120  # characters, well within what file systems allow


@dataclass(frozen=True)
class SweepJob:
    """One job's place in its sweep."""

    swept: list[str]  # the keys that vary
    overrides: list[str]  # this job's
    number: int
    direction: str | None  # in which the sweeper optimises, if it does

    @classmethod
    def of(cls, hydra: DictConfig, arguments: list[str]) -> "SweepJob":
        """From the `hydra` node of a running job, and the overrides of the command."""
        parameters = hydra.sweeper.get("params") or {}
        from_config = [f"{key}={value}" for key, value in parameters.items()]
        parsed = OverridesParser.create().parse_overrides(arguments + from_config)
        swept = [override.key_or_group for override in parsed if override.is_sweep_override()]

        direction = hydra.sweeper.get("direction")
        if direction is not None:
            direction = str(getattr(direction, "name", direction))  # an enum, or its name
        return cls(swept, list(hydra.overrides.task), hydra.job.num, direction)

    def out(self, config: DictConfig, settings: Settings) -> str | None:
        """Where this job writes. Jobs that differ in more than their fold each get a folder under `out`."""
        differing = [key for key in self.swept if key != "cv.fold"]
        if not differing or "out" in differing or OmegaConf.is_interpolation(config, "out"):
            return settings.out
        if self.direction is not None:  # an optimiser may try one point twice
            return str(Path(str(settings.out), f"trial{self.number}"))

        own_values = []
        for override in self.overrides:
            setting = override.lstrip("+")
            key, _, _ = setting.partition("=")
            if key in differing:
                own_values.append(setting)
        name = _folder_name(",".join(own_values))
        return str(Path(str(settings.out), name))

    def check(self, metric: str) -> None:
        """Refuse a search that would find the wrong thing."""
        if self.direction is None:
            return
        if self.direction != METRICS[metric]:
            raise InputError(f"optimized_metric={metric} needs hydra.sweeper.direction={METRICS[metric]}.")
        redefining = [key for key in self.swept if key in _DEFINE_THE_LOSS or key.startswith("model.loss.")]
        if metric == "val/loss" and redefining:
            raise InputError(
                f"{listing(redefining)} changes what the loss means, so trials cannot be compared by it. "
                "Pass optimized_metric=val/vos_srcc hydra.sweeper.direction=maximize, or another ranking."
            )

    def result(self, metric: str, validation: dict[str, float]) -> float | None:
        """What the job returns to the sweeper. A metric that is undefined counts as the worst."""
        if metric not in validation and self.direction is not None:
            raise InputError(f"This run has no {metric} to optimise. It has: {listing(validation) or 'none'}.")
        value = validation.get(metric)
        if value is not None and math.isnan(value):
            return self.worst
        return value

    @property
    def worst(self) -> float:
        """The result of a trial that failed."""
        return -math.inf if self.direction == "maximize" else math.inf


def _folder_name(text: str) -> str:
    """A name that any file system takes. If the text had to be changed, a checksum keeps the name unique."""
    safe = re.sub(r"[^\w.,=+-]", "_", text)
    if safe == text and len(text) <= _MAX_FOLDER_NAME:
        return text
    checksum = zlib.crc32(text.encode())
    return f"{safe[:_MAX_FOLDER_NAME]}-{checksum:08x}"
