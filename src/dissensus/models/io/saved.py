"""The saved model: `config.json` and `model.safetensors`. Neither can hold code."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import timm
from safetensors import SafetensorError
from safetensors.torch import load_file, save

from dissensus.compat.models import readout_of_version, with_later_keys
from dissensus.errors import InputError, listing
from dissensus.files import check_version, read_json, write_bytes, write_json
from dissensus.images.resize import Resize
from dissensus.models.backbones.factory import BackboneSpec
from dissensus.models.backbones.sources import can_build
from dissensus.models.encoder.tuned import TunedSpec
from dissensus.models.encoder.views import ViewSpec
from dissensus.models.io import ready_made
from dissensus.models.io.head_only import HEAD, load_head_only
from dissensus.models.network import Network, build_encoder, build_readout, readout_for
from dissensus.models.readout.heads import Head, own_head
from dissensus.models.spec import ModelSpec
from dissensus.ratings.scale import Scale

FORMAT_VERSION = 3
WEIGHTS = "model.safetensors"
TRAINING_IMAGES = "training_images.sha256"  # lets an evaluation notice images that the model has seen
_MAX_CAUSE = 300  # characters of another library's error
OwnHead = str | type[Head] | None  # a user's class, or its dotted name


def describe_spec(spec: ModelSpec) -> dict[str, Any]:
    """The spec in plain values, as a saved model and a checkpoint hold it. The first view's keys stand at the top."""
    first, *further = [asdict(view) for view in spec.all_views]
    return {
        "head": spec.head,
        "scale": asdict(spec.scale),
        "preprocessing": asdict(spec.resize) | {"rule": str(spec.resize)},
        "groups": spec.groups,
        **first,
        "views": further,
        "readout": spec.readout.version,
        "int8": spec.int8,
        "tuned": spec.tuned and asdict(spec.tuned),
    }


def read_spec(config: dict[str, Any], head: OwnHead = None) -> ModelSpec:
    """Undo `describe_spec`. Nothing that `config` names is imported, so a user's head must be handed in."""
    config = with_later_keys(config)
    resize = {name: value for name, value in config["preprocessing"].items() if name != "rule"}
    return ModelSpec(
        all_views=[_read_view(view) for view in (config, *config["views"])],
        readout=readout_of_version(readout_for(config["head"]), config["readout"]),
        head=config["head"],
        scale=Scale(**config["scale"]),
        resize=Resize(**resize),
        groups=config["groups"],
        own_head=_given_head(config["head"], head),
        int8=config["int8"],
        tuned=config["tuned"] and TunedSpec(**config["tuned"]),
    )


def _read_view(described: dict[str, Any]) -> ViewSpec:
    backbone = BackboneSpec(**described["backbone"])
    if not can_build(backbone.architecture, backbone.arguments):
        raise ValueError(f"timm {timm.__version__} has no backbone '{backbone.architecture}' with these arguments")
    return ViewSpec(backbone, described["side"], described["class_tokens"])


def _given_head(name: str, head: OwnHead) -> type[Head] | None:
    """The user's class, once it is found to be the one that the model names. None for a head of the package's."""
    needs_code = "." in name
    if head is None and needs_code:
        raise InputError(
            f"This model has a head of its author's own, {name}, and loading a model runs no code. If you trust that "
            f"class, name it yourself: head=CLASS in Python, --head {name} in predict and export, or "
            f"model.head={name} in train and evaluate."
        )
    if head is None:
        return None
    given = own_head(head)
    class_name = name.rpartition(".")[2]
    if not needs_code or given.__name__ != class_name:
        raise InputError(f"This model was trained with the head {name}, not with {given.__name__}.")
    return given


def save_model(network: Network, folder: Path, bf16_safe: bool, provenance: dict[str, Any]) -> dict[str, Any]:
    """Write the model's two files into `folder`, and return its config."""
    config = {
        "format_version": FORMAT_VERSION,
        **describe_spec(network.spec),
        "bf16_safe": bf16_safe,
        "provenance": provenance,
    }
    write_json(folder / "config.json", config)
    tensors = {name: tensor.cpu().contiguous().clone() for name, tensor in network.state_dict().items()}
    write_bytes(folder / WEIGHTS, save(tensors))
    return config


def model_folder(path: Path) -> Path:
    """The model itself, given its folder, one of its files, the run that holds it, or a ready-made model's name."""
    path = path.expanduser()
    candidates = [path, path / "model"]
    if path.name in ("config.json", WEIGHTS):
        candidates.append(path.parent)
    for folder in candidates:
        if (folder / "config.json").is_file() and weights_file(folder).is_file():
            return folder

    names = ready_made.names()
    if str(path) in names and not path.is_dir():
        return ready_made.FOLDER / path
    problem = f"{path} is not a saved model: a folder with config.json and model.safetensors, written by train."
    if str(path) in names:
        raise InputError(f"{problem} It hides the ready-made model of that name. Rename it, or work in another folder.")
    raise InputError(f"{problem} Nor is it one of the ready-made models: {listing(names)}.")


def weights_file(folder: Path) -> Path:
    """The file with all of a model's weights, or for a ready-made model, with those of its head."""
    whole = folder / WEIGHTS
    return whole if whole.is_file() else folder / HEAD


def load_model(path: Path, head: OwnHead = None) -> tuple[Network, dict[str, Any]]:
    """The frozen network on the CPU, and its config. `path` is whatever `model_folder` takes."""
    folder = model_folder(path)
    config = read_json(folder / "config.json")
    check_version(folder, config, FORMAT_VERSION)
    try:
        spec = read_spec(config, head)
        if (folder / WEIGHTS).is_file():
            network = Network(spec, build_encoder(spec), build_readout(spec))
            network.load_state_dict(load_file(folder / WEIGHTS))
        else:
            network = load_head_only(folder, spec, config)
    except InputError as error:
        name = folder.name if folder.parent == ready_made.FOLDER else folder
        raise InputError(f"{name}: {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError, SafetensorError) as error:
        cause = " ".join(repr(error).split())
        raise InputError(f"The model in {folder} is damaged: {cause[:_MAX_CAUSE]}") from error
    return network.eval().requires_grad_(False), config


def training_images(folder: Path) -> set[str]:
    """The SHA-256 of each image that a saved model has seen."""
    file = folder / TRAINING_IMAGES
    if not file.is_file():
        return set()
    return set(file.read_text().split())
