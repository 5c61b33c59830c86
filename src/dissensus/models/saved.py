"""The saved model: `config.json` and `model.safetensors`. Neither can hold code."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import timm
from safetensors import SafetensorError
from safetensors.torch import load_file, save

from dissensus.data.preprocessing import Resize
from dissensus.errors import InputError
from dissensus.files import check_version, read_json, write_json
from dissensus.models.backbone import BackboneSpec, build_backbone
from dissensus.models.network import ModelSpec, Network, build_readout
from dissensus.ratings.value import Scale

FORMAT_VERSION = 1
TRAINING_IMAGES = "training_images.sha256"  # lets an evaluation notice images that the model has seen
_BACKBONE_ARGUMENTS = {"dynamic_img_size", "dynamic_img_pad"}  # others could make timm read files or download


def save_model(network: Network, folder: Path, bf16_safe: bool, provenance: dict[str, Any]) -> dict[str, Any]:
    spec = network.spec
    config = {
        "format_version": FORMAT_VERSION,
        "head": spec.head,
        "scale": asdict(spec.scale),
        "preprocessing": asdict(spec.resize) | {"rule": str(spec.resize)},
        "groups": spec.groups,
        "backbone": asdict(spec.backbone),
        "bf16_safe": bf16_safe,
        "provenance": provenance,
    }
    write_json(folder / "config.json", config)
    tensors = {name: tensor.cpu().contiguous().clone() for name, tensor in network.state_dict().items()}
    (folder / "model.safetensors").write_bytes(save(tensors))
    return config


def model_folder(path: Path) -> Path:
    """The model itself, given its folder, one of its files, or the run that holds it."""
    path = path.expanduser()
    for folder in (path, path / "model", *([path.parent] if path.name in ("config.json", "model.safetensors") else [])):
        if (folder / "config.json").is_file() and (folder / "model.safetensors").is_file():
            return folder
    raise InputError(f"{path} is not a saved model: a folder with config.json and model.safetensors, written by train.")


def load_model(path: Path) -> tuple[Network, dict[str, Any]]:
    folder = model_folder(path)
    config = read_json(folder / "config.json")
    check_version(folder, config, FORMAT_VERSION)
    try:
        backbone = BackboneSpec(**config["backbone"])
        if backbone.architecture not in timm.list_models() or backbone.arguments.keys() - _BACKBONE_ARGUMENTS:
            raise ValueError(f"timm {timm.__version__} has no backbone '{backbone.architecture}' with these arguments")
        resize = Resize(config["preprocessing"]["size"], config["preprocessing"]["square"])
        spec = ModelSpec(backbone, config["head"], Scale(**config["scale"]), resize, config["groups"])
        network = Network(spec, build_backbone(backbone), build_readout(spec))
        network.load_state_dict(load_file(folder / "model.safetensors"))
    except (KeyError, TypeError, ValueError, AttributeError, RuntimeError, SafetensorError) as error:
        raise InputError(f"The model in {folder} is damaged: {' '.join(repr(error).split())[:300]}") from error
    return network.eval().requires_grad_(False), config
