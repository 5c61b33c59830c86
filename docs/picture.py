"""Draw the README's picture from a run of the demo: python docs/picture.py runs/demo"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from dissensus.report.style import ORANGE, SKY

demo, levels = Path(sys.argv[1]), range(1, 6)
predicted, observed = (
    pd.read_csv(demo / "evaluation" / name, index_col=0) for name in ("predictions.csv", "targets.csv")
)
figure = Figure((9, 3.7), layout="constrained")
names = ("coffee", "coffee_contrast3", "coffee_jpeg2", "coffee_blur3")
for name, (top, bottom) in zip(names, figure.subplots(2, 4, height_ratios=(2.3, 1)).T, strict=True):
    row, votes = predicted.loc[name], observed.loc[name, [f"n{k}" for k in levels]]
    top.imshow(Image.open(demo / "study/images" / f"{name}.png"))
    top.set_axis_off()
    top.set_title(f"MOS {row['mos']:.1f}, p_hvos {row['p_hvos']:.2f}", fontsize=10)
    bottom.bar(levels, votes / votes.sum(), color=SKY, label="simulated votes")
    bottom.plot(levels, row[[f"p{k}" for k in levels]], "o", color=ORANGE, label="predicted without seeing this scene")
    bottom.set(xticks=levels, yticks=[], ylim=(0, 0.7))
    bottom.spines[["left", "top", "right"]].set_visible(False)
figure.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
figure.savefig(Path(__file__).with_name("demo.jpg"), dpi=110, pil_kwargs={"quality": 88})
