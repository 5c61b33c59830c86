"""Find the timm architecture behind a backbone's name: timm's own, hf-hub:REPOSITORY or local-dir:FOLDER."""

import difflib
from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import Any

import timm
from huggingface_hub import constants
from timm.models import get_deprecated_models, load_model_config_from_hf

from dissensus.errors import InputError, listing
from dissensus.files import lack_of_room, read_json

HUB = "hf-hub:"
FOLDER = "local-dir:"
SIGLIP = "siglip_base_patch16_224"  # as Google built it. timm's own has another GELU, and no pooled output here
_WEIGHT_FILES = ("*.safetensors", "*.bin", "*.pth", "*.pt")  # in order of preference
_FACTORY_ARGUMENTS = {*signature(timm.create_model).parameters, "features_only"}
_PREPROCESSING_KEYS = {"mean", "std", "input_size", "fixed_input_size"}


@dataclass(frozen=True)
class Source:
    """What `timm.create_model` needs to build the network without a download."""

    name: str  # an architecture of today's timm, perhaps with the tag of its weights
    arguments: dict[str, Any] = field(default_factory=dict)
    preprocessing: dict[str, Any] = field(default_factory=dict)  # where it is not that of `name`
    attention_pool: bool = False  # see `BackboneSpec`

    @property
    def architecture(self) -> str:
        """The name without the tag of the weights."""
        return self.name.partition(".")[0]


def current_name(name: str) -> str:
    """Today's name for one that timm has retired.

    >>> current_name("ssl_resnet18"), current_name("resnet18")
    ('resnet18.fb_ssl_yfcc100m_ft_in1k', 'resnet18')
    """
    return get_deprecated_models().get(name) or name


def tagged_name(name: str) -> str:
    """A timm name with the tag of its weights, which is timm's default if it has none. Any other stays as it is.

    >>> tagged_name("resnet18"), tagged_name("hf-hub:timm/resnet18.a1_in1k")
    ('resnet18.a1_in1k', 'hf-hub:timm/resnet18.a1_in1k')
    """
    if name.startswith((HUB, FOLDER)):
        return name
    architecture, _, _ = name.partition(".")
    tag = getattr(timm.models.get_pretrained_cfg(name), "tag", None)
    return f"{architecture}.{tag}" if tag else architecture


def check_name(name: str) -> None:
    """Refuse a name that stands for no backbone. The hub is not asked, so this needs no network."""
    if name == SIGLIP or name.startswith(HUB):
        return
    if name.startswith(FOLDER):
        if not (_folder(name) / "config.json").is_file():
            raise InputError(f"{_folder(name)} has no config.json, so it is not a model that timm saved.")
        return
    architecture, _, tag = name.partition(".")
    tagged = timm.list_pretrained(f"{architecture}.*") if tag else []
    if timm.is_model(architecture) and (not tag or name in tagged):
        return
    close = difflib.get_close_matches(name, timm.list_models() + tagged, 4)
    examples = f", such as {listing(close)}" if close else ""
    raise InputError(
        f"Unknown backbone '{name}'. Use a timm model's name{examples}, or {HUB}REPOSITORY, or {FOLDER}FOLDER."
    )


def resolve(name: str) -> Source:
    """What timm needs to build the named backbone. For a repository or a folder, its config.json is read."""
    check_name(name)
    if name == SIGLIP:
        return Source("vit_base_patch16_siglip_224.webli", {"act_layer": "gelu_tanh"}, attention_pool=True)
    if not name.startswith((HUB, FOLDER)):
        return Source(current_name(name))
    try:
        preprocessing, architecture, arguments = _described(name)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"The config.json of '{name}' names no timm architecture, so timm cannot build it.") from error
    except Exception as error:  # whatever the hub's client raises
        check_room_for_download(error)
        raise InputError(f"The backbone '{name}' cannot be fetched: {first_line(error)}") from error
    arguments = {key: value for key, value in arguments.items() if key != "num_classes"}
    if not can_build(architecture, arguments):
        raise InputError(
            f"'{name}' is a {architecture} with the arguments {arguments}, which timm {timm.__version__} cannot "
            "build from its own code alone."
        )
    preprocessing = {key: preprocessing[key] for key in preprocessing.keys() & _PREPROCESSING_KEYS}
    return Source(current_name(architecture), arguments, preprocessing)


def can_build(architecture: str, arguments: dict[str, Any]) -> bool:
    """Whether timm builds this from its own code alone. Its factory's arguments could make it read a file."""
    if any(key in _FACTORY_ARGUMENTS or key.startswith("pretrained") for key in arguments):
        return False
    return architecture in timm.list_models() or architecture in get_deprecated_models()


def weights_in_folder(name: str) -> Path:
    """The one file of weights in the folder that local-dir:FOLDER names."""
    folder = _folder(name)
    for pattern in _WEIGHT_FILES:
        files = sorted(folder.glob(pattern))
        if len(files) == 1:
            return files[0]
        if files:
            names = listing(file.name for file in files)
            raise InputError(f"{folder} holds several weights: {names}. Choose one with backbone.weights=FILE.")
    raise InputError(f"{folder} holds no weights. Pass backbone.weights=FILE, or backbone.pretrained=false.")


def without_folders(name: str) -> str:
    """The name as it may stand in a model that is shared."""
    return FOLDER + _folder(name).name if name.startswith(FOLDER) else name


def check_room_for_download(error: Exception) -> None:
    """Raise an `OSError` if a download failed on a full disk, so that the network is not blamed."""
    full = lack_of_room(error)
    if full is not None:
        raise OSError(full.errno, full.strerror, constants.HF_HUB_CACHE) from error


def first_line(error: Exception) -> str:
    """The first line of an error's message, or its class if it has none."""
    message = str(error).strip() or type(error).__name__
    return message.splitlines()[0]


def _folder(name: str) -> Path:
    return Path(name.removeprefix(FOLDER)).expanduser()


def _described(name: str) -> tuple[dict[str, Any], str, dict[str, Any]]:
    """The preprocessing, the architecture and its arguments, as a repository or a folder states them."""
    if name.startswith(HUB):
        return load_model_config_from_hf(name.removeprefix(HUB))
    config = read_json(_folder(name) / "config.json")
    return config.get("pretrained_cfg", config), config["architecture"], config.get("model_args", {})
