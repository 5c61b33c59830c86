"""Convert an image's colours to sRGB, by its ICC profile or its code points."""

import io
import logging
import threading
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from PIL import Image, ImageCms

from dissensus.errors import without_addresses
from dissensus.images.colour import icc
from dissensus.images.colour.code_points import CodePoints, code_points

_HDR_TRANSFERS = {16: "PQ", 18: "HLG"}
_GREY_LEVELS = 2**16
_SAME_WITHIN = 1  # levels of 255, by which a profile may differ from sRGB and still be sRGB
_NAMED_IMAGES = 3  # for each problem; later warnings come at the 10th image, the 100th and so on
_ENGINE_ERRORS = (OSError, ValueError, ImageCms.PyCMSError)

log = logging.getLogger(__name__)
_images_by_problem: defaultdict[str, set[int]] = defaultdict(set)
_counting = threading.Lock()


@dataclass(frozen=True)
class Conversion:
    """How the pixels become sRGB. Without a transform or a curve, they stay as they are.

    Attributes:
        transform: For an RGB or CMYK image. Threads may share it.
        grey_curve: For a grey image: the sRGB value in [0, 1] of each of 65,536 levels.
        problem: Why the colours cannot be converted, if so.
    """

    transform: ImageCms.ImageCmsTransform | None = None
    grey_curve: np.ndarray | None = None
    problem: str = ""

    def of_strip(self, strip: Image.Image) -> Image.Image:
        """Convert 8-bit pixels, and keep their transparency."""
        if self.transform is None and self.grey_curve is None:
            return strip
        if not strip.has_transparency_data:
            return self._of_opaque(strip)
        strip = strip.convert("RGBA")
        converted = self._of_opaque(strip)
        converted.putalpha(strip.getchannel("A"))
        return converted

    def of_deep_grey(self, grey: np.ndarray) -> np.ndarray:
        """Convert grey values in [0, 1], and keep their depth."""
        if self.grey_curve is None:
            return grey
        levels = np.rint(grey * (_GREY_LEVELS - 1)).astype(np.uint16)
        return self.grey_curve[levels]

    def _of_opaque(self, strip: Image.Image) -> Image.Image:
        if self.transform is None:
            greys = self.of_deep_grey(np.linspace(0, 1, 256))
            table = np.rint(255 * greys).astype(int)
            return strip.convert("L").point(table.tolist())
        if strip.mode != self.transform.input_mode:
            strip = strip.convert(self.transform.input_mode)
        return self.transform.apply(strip)


def conversion_to_srgb(image: Image.Image) -> Conversion:
    """The conversion that an image asks for. Call this before the image is loaded."""
    if image.mode == "LAB":  # its values are colours already
        return Conversion()
    space = _space_of(image.mode)
    profile = image.info.get("icc_profile")
    points = code_points(image)
    prefers_points = image.format == "PNG" or not profile  # where a file has both, only PNG prefers its code points
    if points and prefers_points:
        return _of_code_points(points, space)
    if profile and isinstance(profile, bytes):
        return _of_profile(profile, space)
    is_lost = "icc_profile" in image.info and image.format in ("JPEG", "MPO", "PNG")  # Pillow could not unpack it
    if profile or is_lost:
        return _damaged()
    return Conversion()


def warn_of_problem(name: str, problem: str) -> None:
    """Name the first few images that have a problem, and then give their count at each power of ten."""
    with _counting:
        images = _images_by_problem[problem]
        if hash(name) in images:
            return
        images.add(hash(name))
        count = len(images)
    message = (
        f"{without_addresses(name)} {problem}. Its pixels are taken as sRGB, so its colours may be wrong. "
        "Save it again as sRGB."
    )
    is_power_of_ten = str(count).rstrip("0") == "1"
    if count <= _NAMED_IMAGES:
        log.warning(message)
    elif is_power_of_ten:
        log.warning(f"{message} {count:,} images have had this problem so far, and not all are named.")


def _space_of(mode: str) -> str:
    """The colour space of a Pillow mode, as an ICC profile names it."""
    if mode == "CMYK":
        return "CMYK"
    return "GRAY" if Image.getmodebase(mode) == "L" else "RGB"


def _damaged() -> Conversion:
    return Conversion(problem="has a damaged colour profile")


@lru_cache(maxsize=32)
def _of_code_points(points: CodePoints, space: str) -> Conversion:
    if points.transfer in _HDR_TRANSFERS:
        return Conversion(problem=f"is an HDR image ({_HDR_TRANSFERS[points.transfer]}), which is not tone-mapped")
    if points.primaries not in icc.PRIMARIES or points.transfer not in icc.CURVES:
        named = f"primaries {points.primaries}, transfer {points.transfer}"
        return Conversion(problem=f"has a colour space that cannot be converted ({named})")
    if not points.full_range:
        return Conversion(problem="has the narrow range of video, which cannot be converted")
    return _of_profile(icc.rgb_profile(points.primaries, points.transfer), space)


@lru_cache(maxsize=32)
def _of_profile(data: bytes, space: str) -> Conversion:
    try:
        profile = ImageCms.ImageCmsProfile(io.BytesIO(data))
        described = profile.profile.xcolor_space.strip()
        if described == space == "GRAY":
            return _of_grey_profile(profile)
        if described == space:
            return _of_colour_profile(profile, space)
        if described == "RGB" and space == "GRAY":
            return _of_rgb_profile_on_grey(profile)
        if described == "GRAY" and space == "RGB":
            has_srgb_curve = _of_grey_profile(profile).grey_curve is None
            if has_srgb_curve:
                return Conversion()
    except _ENGINE_ERRORS:
        return _damaged()
    return Conversion(problem=f"has {space} pixels, but a colour profile for another kind")


def _to_srgb(profile: ImageCms.ImageCmsProfile, mode: str) -> ImageCms.ImageCmsTransform:
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))
    stateless = ImageCms.Flags.NOCACHE  # so that threads can share the transform
    return ImageCms.ImageCmsTransform(profile, srgb, mode, "RGB", ImageCms.Intent.PERCEPTUAL, flags=stateless)


def _of_colour_profile(profile: ImageCms.ImageCmsProfile, mode: str) -> Conversion:
    transform = _to_srgb(profile, mode)
    if mode == "RGB" and _changes_nothing(transform):
        return Conversion()
    return Conversion(transform)


def _changes_nothing(transform: ImageCms.ImageCmsTransform) -> bool:
    """Try the transform on a grid of colours. There are many sRGB profiles, and their names prove nothing."""
    levels = np.arange(0, 256, 15, dtype=np.uint8)
    grid = np.meshgrid(levels, levels, levels)
    colours = np.stack(grid, axis=-1).reshape(1, -1, 3)  # an image of one row
    converted = transform.apply(Image.fromarray(colours))
    change = np.abs(np.asarray(converted, dtype=int) - colours)
    return bool(change.max() <= _SAME_WITHIN)


def _of_grey_profile(profile: ImageCms.ImageCmsProfile) -> Conversion:
    srgb = ImageCms.ImageCmsProfile(io.BytesIO(icc.grey_srgb_profile()))
    exact = ImageCms.Flags.NOOPTIMIZE  # the engine's shortcut is coarse in the shadows
    transform = ImageCms.ImageCmsTransform(profile, srgb, "I;16", "I;16", ImageCms.Intent.PERCEPTUAL, flags=exact)
    ramp = Image.fromarray(np.arange(_GREY_LEVELS, dtype=np.uint16)[None])
    converted = np.asarray(transform.apply(ramp))[0]
    return _of_curve(converted / (_GREY_LEVELS - 1))


def _of_rgb_profile_on_grey(profile: ImageCms.ImageCmsProfile) -> Conversion:
    """A photo that was turned grey often keeps its profile, which also says what its greys are."""
    ramp = Image.fromarray(np.arange(256, dtype=np.uint8)[None]).convert("RGB")
    converted = _to_srgb(profile, "RGB").apply(ramp)
    greys = np.asarray(converted.convert("L"))[0]
    return _of_curve(greys / 255)


def _of_curve(values: np.ndarray) -> Conversion:
    """`values` are in sRGB, for evenly spaced greys from black to white."""
    greys = np.linspace(0, 1, len(values))
    change = np.rint(255 * np.abs(values - greys))
    if change.max() <= _SAME_WITHIN:
        return Conversion()
    curve = np.interp(np.linspace(0, 1, _GREY_LEVELS), greys, values)
    return Conversion(grey_curve=curve.astype(np.float32))
