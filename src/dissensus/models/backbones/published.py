"""The published weights behind a backbone's name. Those that the package knows are pinned by revision and hash."""

import re
from pathlib import Path

import timm
from huggingface_hub import hf_hub_download, try_to_load_from_cache

from dissensus.files import file_digest
from dissensus.models.backbones.hub_files import HubFile, Interchangeable
from dissensus.models.backbones.sources import HUB, SIGLIP, check_room_for_download, current_name, tagged_name

_FILE = "model.safetensors"

PINNED: dict[str, Interchangeable] = {
    "resnet18.a1_in1k": [
        HubFile(
            repository="timm/resnet18.a1_in1k",
            revision="491b427b45c94c7fb0e78b5474cc919aff584bbf",
            name=_FILE,
            size=46_807_446,
            sha256="80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612",
        )
    ],
    "resnet50.a1_in1k": [
        HubFile(
            repository="timm/resnet50.a1_in1k",
            revision="767268603ca0cb0bfe326fa87277f19c419566ef",
            name=_FILE,
            size=102_469_840,
            sha256="773525d5821de224f8f30c33377b7a795d7863e08522698200d3217d3f2a41bb",
        )
    ],
    "vit_small_patch14_dinov2.lvd142m": [
        HubFile(
            repository="facebook/dinov2-small",
            revision="ed25f3a31f01632728cabb09d1542f84ab7b0056",
            name=_FILE,
            size=88_249_960,
            sha256="ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
        ),
        HubFile(
            repository="timm/vit_small_patch14_dinov2.lvd142m",
            revision="4610ca143709d58a633b6397a74412c2c3842454",
            name=_FILE,
            size=88_240_510,
            sha256="04d27f3400d059fc0cfd7d17dd1909a75bf3ea8fb3eeb48b97cb99e57ee20081",
        ),
    ],
    "vit_base_patch14_dinov2.lvd142m": [
        HubFile(
            repository="facebook/dinov2-base",
            revision="f9e44c814b77203eaa57a6bdbbd535f21ede1415",
            name=_FILE,
            size=346_345_912,
            sha256="d73036b56966966d07975d696bde331762f37297e2f095de8cea0040c3aa0841",
        ),
        HubFile(
            repository="timm/vit_base_patch14_dinov2.lvd142m",
            revision="4685c99dabffe5affac90bd99dbffd25801ae58d",
            name=_FILE,
            size=346_334_872,
            sha256="55cbb5d887b336d430e649c277b85a1429e724871f9d02ac16203235886d8c7b",
        ),
    ],
    SIGLIP: [
        HubFile(
            repository="google/siglip-base-patch16-224",
            revision="7fd15f0689c79d79e38b1c2e2e2370a7bf2761ed",
            name=_FILE,
            size=812_672_320,
            sha256="2c63cb7d1f2e95ba501893cbb8faeb4ea9a3af295498d35097126228659c2af8",
        )
    ],
}


def pinned_files(name: str) -> Interchangeable:
    """The files of a backbone's weights. There are none if the name is not pinned."""
    return PINNED.get(tagged_name(current_name(name)), [])


def with_alternatives(file: HubFile) -> Interchangeable:
    """The file, and then any others that hold the same numbers."""
    known = next((files for files in PINNED.values() if file in files), [])
    return [file, *(other for other in known if other != file)]


def unpinned_file(name: str) -> Path | None:
    """The safetensors file in the repository of any other name. Without one, timm must find the weights itself."""
    repository, _, revision = _repository(name).partition("@")
    if not repository:
        return None
    cached = try_to_load_from_cache(repository, _FILE, revision=revision or None)
    if isinstance(cached, str):
        return Path(cached)
    try:
        return Path(hf_hub_download(repository, _FILE, revision=revision or None))
    except Exception as error:  # whatever the hub's client raises
        check_room_for_download(error)
        return None


def _repository(name: str) -> str:
    if name.startswith(HUB):
        return name.removeprefix(HUB)
    config = timm.models.get_pretrained_cfg(current_name(name))
    if config is None or config.hf_hub_filename:  # such a file is in another library's format
        return ""
    return config.hf_hub_id or ""


def published_digest(name: str) -> str | None:
    """The SHA-256 of the weights that a name loads, if they lie in a known file. A pinned one is not even opened."""
    pinned = pinned_files(name)
    if pinned:
        return pinned[0].sha256
    file = unpinned_file(name)
    if file is None:
        return None
    blob = file.resolve().name  # the hub's cache names a large file by its hash
    return blob if re.fullmatch("[0-9a-f]{64}", blob) else file_digest(file)
