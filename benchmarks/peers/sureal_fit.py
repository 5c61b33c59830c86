"""SUREAL's P.913 solver and BT.500 screening. Needs: pip install sureal"""

import json
import sys
import time
from types import SimpleNamespace

from sureal.dataset_reader import RawDatasetReader
from sureal.subjective_model import SubjectMLEModelProjectionSolver, SubjrejMosModel

videos = [{"content_id": 0, "asset_id": i, "path": str(i), "os": row} for i, row in enumerate(json.load(sys.stdin))]
reference = {"content_id": 0, "content_name": "all", "path": "reference"}
reader = RawDatasetReader(SimpleNamespace(dis_videos=videos, ref_videos=[reference], ref_score=5))
start = time.perf_counter()
fit = SubjectMLEModelProjectionSolver(reader).run_modeling()
found = {"seconds": time.perf_counter() - start}
for name in ("quality_scores", "observer_bias", "observer_inconsistency"):
    found[name] = list(map(float, fit[name]))
if "screen" in sys.argv:
    found["rejected"] = SubjrejMosModel(reader).run_modeling()["observer_rejected"]
print("\n" + json.dumps(found))
