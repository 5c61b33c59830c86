"""Reading the numbers back out of a Matplotlib figure."""


def axis_labels(figure):
    axes = figure.axes[0]
    return axes.get_xlabel(), axes.get_ylabel()


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def series(figure, label):
    """The artist that has this label."""
    artists, labels = figure.axes[0].get_legend_handles_labels()
    assert labels.count(label) == 1, f"'{label}' is not once among {labels}"
    return artists[labels.index(label)]


def points(figure, label):
    """The (x, y) of each dot of a series, or of each corner of its line."""
    return series(figure, label).get_xydata()


def row_labels(figure, heights):
    """The label of the vertical axis that is nearest to each height."""
    labels = figure.axes[0].get_yticklabels()
    by_row = {round(label.get_position()[1]): label.get_text() for label in labels}
    return [by_row[round(height)] for height in heights]


def bar_lengths(figure, label):
    """The length of each horizontal bar of a series, by the label of its row."""
    bars = series(figure, label)
    rows = row_labels(figure, [bar.get_center()[1] for bar in bars])
    return {row: bar.get_width() for row, bar in zip(rows, bars, strict=True)}


def band_at(band, x):
    """The lower and the upper edge of what `fill_between` drew."""
    corners = band.get_paths()[0].vertices
    heights = corners[corners[:, 0] == x, 1]
    return heights.min(), heights.max()
