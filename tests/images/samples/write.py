"""Write the HEIC samples beside this file."""

from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

FOLDER = Path(__file__).parent
TOP_PATCHES = [[200, 80, 60], [70, 170, 90], [60, 90, 200]]
BOTTOM_PATCHES = [[220, 200, 90], [40, 40, 40], [150, 90, 160]]
PATCHES = np.array([TOP_PATCHES, BOTTOM_PATCHES])
PIXELS = PATCHES.repeat(32, axis=0).repeat(32, axis=1).astype(np.uint8)


def write() -> None:
    import pillow_heif

    from dissensus.images.colour.icc import rgb_profile

    pillow_heif.register_heif_opener()
    lossy = {"quality": 90, "chroma": 444}
    image = Image.fromarray(PIXELS)
    for orientation in (5, 6):  # the encoder writes each as irot and imir, and keeps it in EXIF as a phone does
        exif = Image.Exif()
        exif[ExifTags.Base.Orientation] = orientation
        image.save(FOLDER / f"orientation_{orientation}.heic", exif=exif.tobytes(), **lossy)

    image.save(FOLDER / "p3_profile.heic", icc_profile=rgb_profile(12, 13), **lossy)
    image.save(FOLDER / "p3_nclx.heic", color_primaries=12, transfer_characteristics=13, **lossy)

    other = Image.new("RGB", (64, 64))
    other.save(FOLDER / "second_is_primary.heic", save_all=True, append_images=[image], primary_index=1, **lossy)

    clear_top = image.convert("RGBA")
    clear_top.paste((0, 0, 0, 0), (0, 0, 96, 32))
    clear_top.save(FOLDER / "alpha.heic", **lossy)

    deep = pillow_heif.from_bytes("RGB;16", image.size, (PIXELS.astype("<u2") * 257).tobytes())
    deep.save(FOLDER / "ten_bits.heic", **lossy)
    deep.save(FOLDER / "pq.heic", color_primaries=9, transfer_characteristics=16, **lossy)


if __name__ == "__main__":
    write()
