"""A model that is stored without its backbones. Its config names their published files."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from safetensors.torch import load_file, save
from torch import Tensor

from dissensus.files import write_bytes, write_json
from dissensus.models.backbones.factory import build_backbone
from dissensus.models.backbones.hub_files import HubFile, fetch
from dissensus.models.backbones.published import with_alternatives
from dissensus.models.network import Network, build_encoder, build_readout
from dissensus.models.runtime import int8
from dissensus.models.spec import ModelSpec

HEAD = "head.safetensors"


def _head(network: Network) -> dict[str, Tensor]:
    """All that is not in the published files: the readout, and int8's quantisation scales."""
    tensors = {}
    for name, tensor in network.state_dict().items():
        if name.startswith("readout.") or name.endswith(".input_step"):
            tensors[name] = tensor
    return tensors


def save_head_only(network: Network, config: dict[str, Any], files: list[HubFile], folder: Path) -> None:
    """Save a model without its backbones. `files` hold the weights of the first one and of each further one."""
    described = [asdict(file) for file in files]
    write_json(folder / "config.json", config | {"backbone_files": described})
    tensors = {name: tensor.contiguous().clone() for name, tensor in _head(network).items()}
    write_bytes(folder / HEAD, save(tensors))


def load_head_only(folder: Path, spec: ModelSpec, config: dict[str, Any]) -> Network:
    """Load such a model, and fetch its backbones if they are not on this machine."""
    files = fetch([with_alternatives(HubFile(**described)) for described in config["backbone_files"]])
    backbones = [build_backbone(view.backbone, weights=file) for view, file in zip(spec.all_views, files, strict=True)]
    encoder = build_encoder(spec, backbones, find_scales=False)
    network = Network(spec, encoder, build_readout(spec))

    head = load_file(folder / HEAD)
    if head.keys() != _head(network).keys():
        raise ValueError(f"{HEAD} holds other tensors than this model has")
    network.load_state_dict(head, strict=False)
    if spec.int8:
        int8.round_weights(network.encoder)
    return network
