"""A feature map's mean, SD and middle, in one pass over its bytes."""

import numpy as np

from dissensus.stats.families.compiling import kernel


@kernel
def pooled_map(features: np.ndarray) -> np.ndarray:  # (H, W, channels) -> (3, channels)
    """Each channel's mean, its SD and its mean over the middle third, as the encoder pools them.

    Sums are taken about the first position, so that a flat map loses no digits.
    """
    height, width, channels = features.shape
    first = features[0, 0].astype(np.float32)
    total = np.zeros(channels)
    squares = np.zeros(channels)
    middle = np.zeros(channels)
    left = width // 3
    top = height // 3
    for row in range(height):
        is_middle_row = top <= row < height - top
        row_total = np.zeros(channels, np.float32)
        row_squares = np.zeros(channels, np.float32)
        for column in range(width):
            # The middle of a row is the running sum at its end, less that at its start.
            if is_middle_row and column == left:
                middle -= row_total
            position = features[row, column]
            for channel in range(channels):
                value = np.float32(position[channel]) - first[channel]
                row_total[channel] += value
                row_squares[channel] += value * value
            if is_middle_row and column == width - left - 1:
                middle += row_total
        total += row_total
        squares += row_squares

    area = height * width
    middle_area = (height - 2 * top) * (width - 2 * left)
    pooled = np.empty((3, channels), np.float32)
    for channel in range(channels):
        mean = total[channel] / area
        variance = squares[channel] / area - mean**2
        pooled[0, channel] = first[channel] + mean
        pooled[1, channel] = np.sqrt(max(variance, 0))
        pooled[2, channel] = first[channel] + middle[channel] / middle_area
    return pooled
