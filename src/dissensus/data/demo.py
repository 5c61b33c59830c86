"""A small simulated study after the design of CUID: scenes, three distortions at three levels, four countries."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image, ImageEnhance, ImageOps
from scipy.ndimage import uniform_filter1d

from dissensus.files import StrPath, atomic, atomic_results, refuse_overwrite, write_csv
from dissensus.stats.thresholds.model import COUNTRY_PRESETS
from dissensus.stats.thresholds.simulation import draw_categories

# Photographs that scikit-image ships, all in the public domain or under CC0.
SCENES = (
    "astronaut",
    "brick",
    "camera",
    "cat",
    "coffee",
    "coins",
    "grass",
    "gravel",
    "hubble_deep_field",
    "immunohistochemistry",
    "retina",
    "rocket",
)
SIDE = 256  # pixels
RATERS_PER_COUNTRY = 15

# Quality is latent, on about the scale 1..5.
_ORIGINAL_QUALITY = 4.3
_ORIGINAL_QUALITY_SD = 0.15  # between scenes
_RELATIVE_LOSS_SD = 0.1  # one distortion harms some scenes more than others
_RATER_BIAS_SD = 0.15


@dataclass(frozen=True)
class _Level:
    """One level of a distortion."""

    strength: float  # the factor of contrast, the JPEG quality, or the length of the blur in pixels
    loss: float  # of quality
    dispute: float  # one camp of raters sees the quality this much higher, and the other this much lower


_DISTORTIONS = {
    "contrast": (
        _Level(strength=1.4, loss=0.4, dispute=0.45),
        _Level(strength=1.9, loss=0.9, dispute=0.85),
        _Level(strength=2.6, loss=1.5, dispute=1.0),
    ),
    "jpeg": (
        _Level(strength=25, loss=0.7, dispute=0.35),
        _Level(strength=10, loss=1.6, dispute=0.25),
        _Level(strength=4, loss=2.6, dispute=0.1),
    ),
    "blur": (
        _Level(strength=3, loss=1.0, dispute=0.1),
        _Level(strength=7, loss=1.9, dispute=0.1),
        _Level(strength=15, loss=2.7, dispute=0.05),
    ),
}


def write_demo_study(folder: StrPath, seed: int = 0, overwrite: bool = False) -> None:
    """Write a small simulated study, on which every command can be tried. No person gave these ratings.

    It has 120 images: 12 photographs, each as it is and with three distortions at three levels. 60 simulated raters
    from four countries rate every image from 1 to 5. They disagree most about raised contrast.

    The folder gets `images/`, `stimuli.csv` with the columns `stimulus`, `reference`, `distortion` and `level`, and
    `ratings.csv` with the columns `stimulus`, `rater`, `country` and `score`.

    Args:
        folder: Where to write. It is made if it does not exist.
        seed: The seed of the ratings. The images are always the same.
        overwrite: Replace a study that is there already.

    Raises:
        InputError: If one of the three exists and `overwrite` is false.

    Example:
        >>> import dissensus
        >>> import pandas as pd
        >>> dissensus.write_demo_study("study")
        >>> ratings = pd.read_csv("study/ratings.csv")
        >>> ratings.nunique().to_dict()
        {'stimulus': 120, 'rater': 60, 'country': 4, 'score': 5}
    """
    folder = Path(folder).expanduser()
    for name in ("ratings.csv", "stimuli.csv", "images"):
        refuse_overwrite(folder / name, overwrite, "overwrite=True")

    rng = np.random.default_rng(seed)
    images, stimuli = _simulated_stimuli(rng)
    ratings = _simulated_ratings(stimuli, rng)
    without_truth = stimuli.drop(columns=["quality", "dispute"])

    files = {f"images/{name}.png": image for name, image in images.items()}
    with atomic_results(folder, [*files, "stimuli.csv", "ratings.csv"]) as scratch:
        for name, image in files.items():
            with atomic(scratch / name) as file:
                image.save(file, compress_level=1)
        write_csv(scratch / "stimuli.csv", without_truth)
        write_csv(scratch / "ratings.csv", ratings)
        (folder / "images").mkdir(exist_ok=True)


def _photograph(scene: str) -> Image.Image:
    from skimage import data

    pixels = getattr(data, scene)()
    image = Image.fromarray(pixels).convert("RGB")
    return ImageOps.fit(image, (SIDE, SIDE))


def _distorted(image: Image.Image, distortion: str, strength: float) -> Image.Image:
    if distortion == "contrast":
        return ImageEnhance.Contrast(image).enhance(strength)
    if distortion == "blur":
        blurred = uniform_filter1d(np.asarray(image), strength, axis=1)
        return Image.fromarray(blurred)
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=strength)
    return Image.open(buffer)


def _simulated_stimuli(rng: np.random.Generator) -> tuple[dict[str, Image.Image], pd.DataFrame]:
    """The images by name, and their table with the true quality and dispute."""
    images = {}
    rows = []
    for scene in SCENES:
        original = _photograph(scene)
        original_quality = rng.normal(_ORIGINAL_QUALITY, _ORIGINAL_QUALITY_SD)
        images[scene] = original
        rows.append((scene, scene, "none", 0, original_quality, 0.0))

        for distortion, levels in _DISTORTIONS.items():
            for number, level in enumerate(levels, 1):
                name = f"{scene}_{distortion}{number}"
                images[name] = _distorted(original, distortion, level.strength)
                loss = level.loss * rng.normal(1, _RELATIVE_LOSS_SD)
                quality = original_quality - loss
                rows.append((name, scene, distortion, number, quality, level.dispute))

    columns = ["stimulus", "reference", "distortion", "level", "quality", "dispute"]
    return images, pd.DataFrame(rows, columns=columns)


def _simulated_ratings(stimuli: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Every rater rates every stimulus, with the thresholds of the rater's country."""
    preset = COUNTRY_PRESETS["nivd"]
    raters = RATERS_PER_COUNTRY * len(preset.groups)
    camp = rng.choice([-1, 1], raters)
    bias = rng.normal(0, _RATER_BIAS_SD, raters)

    # From here on, each array has one entry a rating.
    stimulus, rater = np.divmod(np.arange(len(stimuli) * raters), raters)
    country = rater // RATERS_PER_COUNTRY
    quality = stimuli["quality"].to_numpy()[stimulus]
    dispute = stimuli["dispute"].to_numpy()[stimulus]
    perceived = quality + dispute * camp[rater] + bias[rater]
    return pd.DataFrame(
        {
            "stimulus": stimuli["stimulus"].to_numpy()[stimulus],
            "rater": [f"simulated{number + 1:02}" for number in rater],
            "country": np.array(preset.groups)[country],
            "score": draw_categories(preset.thresholds, perceived, country, rng),
        }
    )
