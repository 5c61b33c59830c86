"""The weights of DINOv2-S, from timm's repository or from its authors'. Both hold the same numbers."""

from pathlib import Path

import torch
from huggingface_hub import hf_hub_download, try_to_load_from_cache
from torch import Tensor

from dissensus.errors import InputError
from dissensus.models.backbones.sources import check_room_for_download, first_line

NAME = "vit_small_patch14_dinov2.lvd142m"
REPOSITORIES = (f"timm/{NAME}", "facebook/dinov2-small")  # in order of preference
_FILE = "model.safetensors"
_RENAMED = {  # from the names of Hugging Face's transformers to timm's
    "embeddings.cls_token": "cls_token",
    "embeddings.position_embeddings": "pos_embed",
    "embeddings.patch_embeddings.projection": "patch_embed.proj",
    "encoder.layer": "blocks",
    "attention.output.dense": "attn.proj",
    "layer_scale1.lambda1": "ls1.gamma",
    "layer_scale2.lambda1": "ls2.gamma",
    "layernorm": "norm",
}
_QUERY = "attention.attention.query"


def is_dinov2(name: str) -> bool:
    """Whether this is timm's name of DINOv2-S, with the tag of its weights or without."""
    architecture = NAME.partition(".")[0]
    return name in (NAME, architecture)


def fetch() -> Path:
    """The weights' file. One that was downloaded before needs no network."""
    for repository in REPOSITORIES:
        cached = try_to_load_from_cache(repository, _FILE)
        if isinstance(cached, str):
            return Path(cached)
    causes = []
    for repository in REPOSITORIES:
        try:
            return Path(hf_hub_download(repository, _FILE))
        except Exception as error:  # whatever the hub's client raises
            check_room_for_download(error)
            causes.append(first_line(error))
    raise InputError(f"DINOv2's weights could be had from neither {' nor '.join(REPOSITORIES)} ({causes[-1]}).")


def in_timms_names(state: dict[str, Tensor]) -> dict[str, Tensor]:
    """Rename a state dict of transformers, and join its queries, keys and values. Any other is returned as it is."""
    if "embeddings.cls_token" not in state:
        return state
    renamed = {}
    for name, tensor in state.items():
        if _QUERY in name:
            key = state[name.replace("query", "key")]
            value = state[name.replace("query", "value")]
            tensor = torch.cat([tensor, key, value])
            name = name.replace(_QUERY, "attn.qkv")
        for theirs, timms in _RENAMED.items():
            name = name.replace(theirs, timms)
        renamed[name] = tensor
    return renamed
