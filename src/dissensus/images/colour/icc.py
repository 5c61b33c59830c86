"""Write the ICC profile that code points stand for, so that one engine converts all colours."""

import struct

import numpy as np

from dissensus.arrays import FloatArray

UNSPECIFIED = 2
_D50 = np.array([0.9642, 1.0, 0.8249])  # XYZ of the white that every profile is adapted to
_D65 = (0.3127, 0.3290)
_BRADFORD = np.array(  # from XYZ to the responses of the cones
    [
        [0.8951, 0.2664, -0.1614],
        [-0.7502, 1.7135, 0.0367],
        [0.0389, -0.0685, 1.0296],
    ]
)
_VERSION = 4
_HEADER_BYTES = 128
_TAG_ENTRY = struct.Struct(">4sII")  # a tag's name, and the start and length of its content

# By code point: the chromaticities of red, green, blue and white.
_BT709 = ((0.640, 0.330), (0.300, 0.600), (0.150, 0.060), _D65)
_SMPTE170 = ((0.630, 0.340), (0.310, 0.595), (0.155, 0.070), _D65)
PRIMARIES = {
    1: _BT709,  # and sRGB
    UNSPECIFIED: _BT709,
    5: ((0.640, 0.330), (0.290, 0.600), (0.150, 0.060), _D65),  # PAL
    6: _SMPTE170,
    7: _SMPTE170,
    9: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046), _D65),  # BT.2020
    11: ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060), (0.314, 0.351)),  # DCI-P3
    12: ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060), _D65),  # Display P3
}

# By code point: g, a, b, c and d of the curve "light = (a x + b)^g if x >= d, else c x".
# Video's curves (1, 6, 14, 15) describe a camera and not a screen. Such a still is shown with sRGB's curve.
_SRGB_CURVE = (2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045)
CURVES = {
    1: _SRGB_CURVE,
    UNSPECIFIED: _SRGB_CURVE,
    4: (2.2, 1, 0, 0, 0),
    5: (2.8, 1, 0, 0, 0),
    6: _SRGB_CURVE,
    8: (1, 1, 0, 0, 0),
    13: _SRGB_CURVE,
    14: _SRGB_CURVE,
    15: _SRGB_CURVE,
}


def rgb_profile(primaries: int, transfer: int) -> bytes:
    """The profile of an RGB image, for a key of `PRIMARIES` and one of `CURVES`."""
    red, green, blue = _colorants(primaries).T
    curve = _curve_tag(transfer)
    colorants = {b"rXYZ": _xyz_tag(red), b"gXYZ": _xyz_tag(green), b"bXYZ": _xyz_tag(blue)}
    curves = {b"rTRC": curve, b"gTRC": curve, b"bTRC": curve}
    return _profile(b"RGB ", colorants | curves)


def grey_srgb_profile() -> bytes:
    """The profile of a grey image with sRGB's curve."""
    return _profile(b"GRAY", {b"kTRC": _curve_tag(UNSPECIFIED)})


def _colorants(primaries: int) -> FloatArray:
    """The matrix from linear RGB to XYZ under D50."""
    x, y = np.array(PRIMARIES[primaries]).T
    xyz = np.stack([x, y, 1 - x - y]) / y
    colours = xyz[:, :3]
    white = xyz[:, 3]
    to_xyz = colours * np.linalg.solve(colours, white)
    cone_gains = (_BRADFORD @ _D50) / (_BRADFORD @ white)
    adaptation = np.linalg.inv(_BRADFORD) @ np.diag(cone_gains) @ _BRADFORD
    return adaptation @ to_xyz


def _fixed_point(values: FloatArray) -> bytes:
    return np.round(values * 2**16).astype(">i4").tobytes()


def _xyz_tag(xyz: FloatArray) -> bytes:
    return struct.pack(">4s4x", b"XYZ ") + _fixed_point(xyz)


def _curve_tag(transfer: int) -> bytes:
    five_parameters = 3  # ICC's number for the form of `CURVES`
    return struct.pack(">4s4xH2x", b"para", five_parameters) + _fixed_point(np.array(CURVES[transfer]))


def _profile(space: bytes, tags: dict[bytes, bytes]) -> bytes:
    """A display profile: the header, the table of tags, and their contents."""
    tags = tags | {b"wtpt": _xyz_tag(_D50)}
    table = struct.pack(">I", len(tags))
    end = _HEADER_BYTES + len(table) + _TAG_ENTRY.size * len(tags)
    for name, content in tags.items():
        table += _TAG_ENTRY.pack(name, end, len(content))
        end += len(content)

    header = struct.pack(">I4xB3x4s4s4s12x4s28x", end, _VERSION, b"mntr", space, b"XYZ ", b"acsp")
    header += _fixed_point(_D50)
    contents = b"".join(tags.values())
    return header.ljust(_HEADER_BYTES, b"\0") + table + contents
