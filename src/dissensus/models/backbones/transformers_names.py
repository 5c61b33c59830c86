"""Weights that Hugging Face's transformers saved, in the names that timm gives them: DINOv2's and SigLIP's."""

import torch
from torch import Tensor

State = dict[str, Tensor]

TEXT_TOWER = "text_model."  # over half of SigLIP's file, and of no use here
_DINOV2 = {
    "embeddings.cls_token": "cls_token",
    "embeddings.position_embeddings": "pos_embed",
    "embeddings.patch_embeddings.projection": "patch_embed.proj",
    "encoder.layer": "blocks",
    "attention.output.dense": "attn.proj",
    "layer_scale1.lambda1": "ls1.gamma",
    "layer_scale2.lambda1": "ls2.gamma",
    "layernorm": "norm",
}
_SIGLIP = {
    "vision_model.": "",
    "embeddings.position_embedding.weight": "pos_embed",
    "embeddings.patch_embedding": "patch_embed.proj",
    "encoder.layers": "blocks",
    "self_attn.out_proj": "attn.proj",
    "layer_norm": "norm",
    "post_layernorm": "norm",
    "head.probe": "attn_pool.latent",
    "head.attention.out_proj": "attn_pool.proj",
    "head.layernorm": "attn_pool.norm",
    "head.mlp": "attn_pool.mlp",
}


def in_timms_names(state: State) -> State:
    """The state dict as timm's network takes it. One that is not from transformers is returned as it is."""
    if "embeddings.cls_token" in state:
        joined = _with_qkv(state, "attention.attention.query", "attention.attention.key", "attention.attention.value")
        return _renamed(joined, _DINOV2)
    if "vision_model.head.probe" in state or "head.probe" in state:
        return _siglip(state)
    return state


def _siglip(state: State) -> State:
    joined = _with_qkv(state, "self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj")
    renamed = _renamed(joined, _SIGLIP)
    renamed["pos_embed"] = renamed["pos_embed"][None]
    for kind in ("weight", "bias"):  # in the attention pool, it is timm that keeps the query apart
        query, key, value = renamed.pop(f"head.attention.in_proj_{kind}").chunk(3)
        renamed[f"attn_pool.q.{kind}"] = query
        renamed[f"attn_pool.kv.{kind}"] = torch.cat([key, value])
    return renamed


def _with_qkv(state: State, query: str, key: str, value: str) -> State:
    """Add each block's three projections as one, since timm has them so."""
    joined = {}
    for name in state:
        if query in name:
            parts = [state[name.replace(query, part)] for part in (query, key, value)]
            joined[name.replace(query, "attn.qkv")] = torch.cat(parts)
    return state | joined


def _renamed(state: State, replacements: dict[str, str]) -> State:
    renamed = {}
    for name, tensor in state.items():
        for theirs, timms in replacements.items():
            name = name.replace(theirs, timms)
        renamed[name] = tensor
    return renamed
