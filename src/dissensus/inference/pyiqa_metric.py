"""A saved model as metrics of pyiqa."""

from pathlib import Path

from torch import Tensor, nn

from dissensus.errors import InputError
from dissensus.files import StrPath
from dissensus.inference.predictor import load
from dissensus.models.io.saved import OwnHead, model_folder
from dissensus.ratings.scale import Scale

_LOWER_IS_BETTER = ("sd", "vos", "p_hvos", "hvos", "poor_or_worse", "vos_excess", "unfamiliar")


class DissensusMetric(nn.Module):
    """One of a model's scalar outputs, as a network that pyiqa can build."""

    def __init__(self, model: str, output: str, group: str | None = None, head: OwnHead = None) -> None:
        super().__init__()
        self.predictor = load(model, "cpu", head=head)
        self.output = output
        self.group = group

    def forward(self, image: Tensor) -> Tensor:
        """The output for images (N, 3, H, W), shaped (N, 1) as pyiqa's scores are."""
        outputs = self.predictor(image, self.group)
        return outputs[self.output][:, None]


def register_pyiqa(model: StrPath, name: str = "dissensus", *, head: OwnHead = None) -> list[str]:
    """Offer each scalar output of a saved model as a no-reference metric of pyiqa, in this process.

    Afterwards `pyiqa.create_metric("dissensus_p_hvos")` works, also with `as_loss=True` or `group=NAME`.
    pyiqa is not installed with this package: it is the extra `pyiqa`.

    Args:
        model: The model's folder, the run that holds it, or the name of a ready-made model.
        name: The prefix of the metrics' names. Give each model its own.
        head: The class of the model's head, or its dotted name, if that is not one of the package's.

    Returns:
        The names of the metrics, such as `dissensus_mos` and `dissensus_vos`.

    Raises:
        InputError: If pyiqa cannot be imported, or if one of its own metrics has such a name.

    Example:
        >>> import dissensus
        >>> from importlib.util import find_spec
        >>> if find_spec("pyiqa"):  # without the extra, this does nothing
        ...     import pyiqa
        ...
        ...     names = dissensus.register_pyiqa("runs/demo/train/model")
        ...     metric = pyiqa.create_metric("dissensus_p_hvos")
        ...     p_hvos = metric("runs/demo/study/images/cat.png")
    """
    try:
        from pyiqa.default_model_configs import DEFAULT_CONFIGS
        from pyiqa.utils.registry import ARCH_REGISTRY
    except ImportError as error:
        raise InputError(f"pyiqa cannot be imported ({error}). Install the extra: pip install '.[pyiqa]'.") from error

    folder = model_folder(Path(model)).resolve()
    network = load(folder, "cpu", head=head).network
    architecture = DissensusMetric.__name__
    configs = {}
    for output, values in network.blank_outputs().items():
        if values.ndim != 1:
            continue
        low, high = _range_of(output, network.spec.scale)
        configs[f"{name}_{output}"] = {
            "metric_opts": {"type": architecture, "model": str(folder), "output": output, "head": head},
            "metric_mode": "NR",
            "lower_better": output in _LOWER_IS_BETTER,
            "score_range": f"{low:g}, {high:g}",
        }

    for taken in configs.keys() & DEFAULT_CONFIGS.keys():
        if DEFAULT_CONFIGS[taken]["metric_opts"].get("type") != architecture:
            raise InputError(f"pyiqa already has a metric named {taken}. Choose another name.")
    if architecture not in ARCH_REGISTRY:
        ARCH_REGISTRY.register(DissensusMetric)
    DEFAULT_CONFIGS.update(configs)  # which pyiqa consults before its registry
    return list(configs)


def _range_of(output: str, scale: Scale) -> tuple[float, float]:
    """The lowest and the highest value of an output."""
    if output in ("mos", "mos_low", "mos_high"):
        return scale.low, scale.high
    if output == "sd":
        return 0, (scale.high - scale.low) / 2
    if output == "psi":
        return 1, scale.levels
    if output == "vos_excess":
        return -1, 1
    return 0, 1
