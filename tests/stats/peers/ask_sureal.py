"""Print SUREAL's answers to one study as JSON. make_answers.py runs this in a Python that has SUREAL."""

import csv
import io
import json
import sys
from contextlib import redirect_stdout
from importlib.metadata import version
from types import SimpleNamespace


def read_study(path):
    """SUREAL's reader of the study, and the names of the stimuli and raters in its order."""
    from sureal.dataset_reader import RawDatasetReader

    trials = {}  # by stimulus, and then by rater
    with open(path, newline="") as file:
        for row in csv.DictReader(file):
            of_stimulus = trials.setdefault(row["stimulus"], {})
            of_stimulus.setdefault(row["rater"], []).append(float(row["score"]))
    raters = sorted(set().union(*trials.values()))

    videos = []
    for number, (stimulus, of_stimulus) in enumerate(trials.items()):
        scores = [of_stimulus.get(rater, [float("nan")]) for rater in raters]
        videos.append({"content_id": 0, "asset_id": number, "path": stimulus, "os": scores})
    reference = {"content_id": 0, "content_name": "all", "path": "reference"}
    dataset = SimpleNamespace(dis_videos=videos, ref_videos=[reference], ref_score=5)
    return RawDatasetReader(dataset), list(trials), raters


def named(names, values):
    return {name: round(float(value), 10) for name, value in zip(names, values, strict=True)}


def p913(reader, stimuli, raters):
    from sureal.subjective_model import SubjectMLEModelProjectionSolver

    with redirect_stdout(io.StringIO()):  # the solver prints its progress
        fit = SubjectMLEModelProjectionSolver(reader).run_modeling()
    return {
        "call": "SubjectMLEModelProjectionSolver(reader).run_modeling()",
        "score": named(stimuli, fit["quality_scores"]),
        "score_se": named(stimuli, fit["quality_scores_std"]),
        "bias": named(raters, fit["observer_bias"]),
        "bias_se": named(raters, fit["observer_bias_std"]),
        "inconsistency": named(raters, fit["observer_inconsistency"]),
    }


def bt500(reader, stimuli, raters):
    from sureal.subjective_model import SubjrejMosModel

    fit = SubjrejMosModel(reader).run_modeling()
    presentations = len(stimuli) * reader.max_repetitions
    strays = [round(share * presentations) for share in fit["observer_rejected_1st_stats"]]  # P + Q
    verdicts = zip(raters, fit["observer_rejected"], strict=True)
    return {
        "call": "SubjrejMosModel(reader).run_modeling()",
        "strays": dict(zip(raters, strays, strict=True)),
        "rejected": [rater for rater, rejected in verdicts if rejected],
    }


if __name__ == "__main__":
    path, model = sys.argv[1:]
    fit_model = {"p913": p913, "bt500": bt500}[model]
    answer = fit_model(*read_study(path))
    json.dump({"versions": {"sureal": version("sureal")}, model: answer}, sys.stdout)
