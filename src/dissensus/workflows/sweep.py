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
_LONGEST_NAME = 120


@dataclass(frozen=True)
class Job:
    """One job's place in its sweep."""

    swept: list[str]  # the keys that vary
    overrides: list[str]  # this job's
    number: int
    direction: str | None  # in which the sweeper optimises, if it does

    @classmethod
    def of(cls, hydra: DictConfig, arguments: list[str]) -> "Job":
        """From the `hydra` node of a running job, and the overrides of the command."""
        parameters = hydra.sweeper.get("params") or {}
        given = [*arguments, *(f"{key}={value}" for key, value in parameters.items())]
        parsed = OverridesParser.create().parse_overrides(given)
        swept = [override.key_or_group for override in parsed if override.is_sweep_override()]
        direction = hydra.sweeper.get("direction")
        direction = None if direction is None else str(getattr(direction, "name", direction))
        return cls(swept, list(hydra.overrides.task), hydra.job.num, direction)

    def out(self, config: DictConfig, settings: Settings) -> str | None:
        """Jobs that differ in more than their fold each get a folder of their own under `out`."""
        differing = [key for key in self.swept if key != "cv.fold"]
        if not differing or "out" in differing or OmegaConf.is_interpolation(config, "out"):
            return settings.out
        if self.direction is not None:  # an optimiser may try one point twice
            return str(Path(str(settings.out), f"trial{self.number}"))
        own = [text.lstrip("+") for text in self.overrides if text.partition("=")[0].lstrip("+") in differing]
        name = ",".join(own)
        safe = re.sub(r"[^\w.,=+-]", "_", name)
        if safe != name or len(name) > _LONGEST_NAME:
            safe = f"{safe[:_LONGEST_NAME]}-{zlib.crc32(name.encode()):08x}"
        return str(Path(str(settings.out), safe))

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
        if metric not in validation and self.direction is not None:
            raise InputError(f"This run has no {metric} to optimise. It has: {listing(validation) or 'none'}.")
        value = validation.get(metric)
        return self.worst if value is not None and math.isnan(value) else value

    @property
    def worst(self) -> float:
        """The result of a trial that failed."""
        return -math.inf if self.direction == "maximize" else math.inf
