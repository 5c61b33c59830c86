"""Run an export where there is no torch. Needs: pip install onnxruntime pillow numpy"""

import json
import sys
from importlib.util import find_spec

import numpy as np
import onnxruntime
from PIL import Image

if find_spec("torch"):
    sys.exit("This environment has torch.")
session = onnxruntime.InferenceSession(sys.argv[1])
names = [output.name for output in session.get_outputs()]
rows = []
for path in json.load(sys.stdin):
    pixels = np.asarray(Image.open(path).convert("RGB"), np.float32)
    batch = pixels.transpose(2, 0, 1)[None] / 255
    outputs = session.run(None, {"image": batch})
    rows.append({name: values.tolist() for name, values in zip(names, outputs, strict=True)})
print(json.dumps(rows))
