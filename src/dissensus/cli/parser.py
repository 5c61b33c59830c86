"""The commands and their flags. Nothing heavy is imported here, so that help answers at once."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from dissensus.cli.study_flags import analyze_flags, inspect_flags, overwrite_flag, plan_flags
from dissensus.errors import InputError
from dissensus.version import __version__

_SETTINGS = """\
settings (KEY=VALUE; docs/settings.md has them all):
  data.ratings=FILE data.images=DIR out=DIR   required, or a preset: data=koniq10k data.root=DIR out=DIR
  data.stimuli=TABLE data.content=COL         keep each source scene in one set of every split
  data.group=COL                              predict each country's, lab's or panel's distribution
  data.scale=[0,100] data.score=COL ...       every flag of analyze's reader has a twin
  backbone=resnet50                           any timm name, in place of the default's views
  backbone.views=[dinov2,NAME]                further views; backbone.weights=FILE for local weights
  model=gsd                                   or probit, logit_logistic, thresholds, softmax, classifier
  model.finetune=true                         or last; by default the backbone is frozen
  experiment=finetune                         the fine-tuning that we recommend
  experiment=vosnet                           the VOSNet paper's recipe
  optimizer=adamw scheduler=none              or sgd; cosine, plateau. For fine-tuning and the classifier
  trainer=gpu                                 or cpu, ddp, mps
  seed=0 overwrite=true
"""
_TRAIN = """\
  trained=MODEL                               start from a saved model
"""
_EVALUATE = """\
  cv.folds=10 cv.repeats=1                    or a fixed split, cv.split=COL; one fold alone, cv.fold=N
  trained=MODEL                               score a saved model on this study, and train nothing
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


@dataclass(frozen=True)
class _Command:
    name: str
    summary: str  # its line in the program's help
    example: str  # the arguments after its name
    add_flags: Callable[[argparse.ArgumentParser], None] | None = None
    notes: str = ""  # for its own help, above the example


def _commands() -> list[_Command]:
    return [
        _Command(
            name="demo",
            summary="run the whole path on a small simulated study",
            example="--out runs/demo",
            add_flags=_demo_flags,
        ),
        _Command(
            name="inspect",
            summary="show how a ratings file is read: each column's role, and why",
            example="study.csv",
            add_flags=inspect_flags,
        ),
        _Command(
            name="analyze",
            summary="turn ratings into targets and a report",
            example="study.csv --out runs/targets --gof",
            add_flags=analyze_flags,
        ),
        _Command(
            name="plan",
            summary="tell from a pilot how many raters a study needs",
            example="pilot.csv --out runs/plan",
            add_flags=plan_flags,
        ),
        _Command(
            name="train",
            summary="train a model on a study, and save it",
            example="data.ratings=study.csv data.images=images out=runs/study",
            add_flags=_hydra_flags,
            notes=_SETTINGS + _TRAIN,
        ),
        _Command(
            name="evaluate",
            summary="cross-validate, or score a saved model",
            example="data.ratings=study.csv data.images=images out=runs/cv cv.folds=5",
            add_flags=_hydra_flags,
            notes=_SETTINGS + _EVALUATE,
        ),
        _Command(
            name="compare",
            summary="tabulate evaluations, and test their differences",
            example="runs/resnet18 runs/resnet50",
            add_flags=_compare_flags,
        ),
        _Command(
            name="models",
            summary="list the ready-made models",
            example="",
        ),
        _Command(
            name="predict",
            summary="apply a model to images",
            example="in-the-wild photos --out scores.csv",
            add_flags=_predict_flags,
        ),
        _Command(
            name="export",
            summary="write a model as ONNX or torch.export",
            example="runs/study/model --format onnx --out model.onnx",
            add_flags=_export_flags,
        ),
    ]


def build_parser() -> argparse.ArgumentParser:
    """The parser of the `dissensus` program. A wrong argument raises `InputError`."""
    parser = _Parser(
        prog="dissensus",
        description="Predict how much viewers disagree about an image.",
        epilog="example:\n  dissensus demo",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"dissensus {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command in _commands():
        sentence = command.summary[0].upper() + command.summary[1:] + "."
        epilog = f"{command.notes}\nexample:\n  dissensus {command.name} {command.example}"
        subparser = subparsers.add_parser(
            command.name,
            help=command.summary,
            description=sentence,
            epilog=epilog.strip(),
            formatter_class=parser.formatter_class,
            allow_abbrev=False,
        )
        if command.add_flags is not None:
            command.add_flags(subparser)
    return parser


def _demo_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="default: runs/demo, or the next free runs/demo-N")
    overwrite_flag(parser)
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="overrides for training, such as trainer=cpu")


def _hydra_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
    parser.add_argument("-c", "--cfg", choices=["job"], help="print the settings, and run nothing")
    parser.add_argument(
        "--config-dir", metavar="DIR", help="a folder of your own configs, such as DIR/experiment/mine.yaml"
    )
    parser.add_argument("-m", "--multirun", action="store_true", help="sweep with Hydra, as in 'cv.fold=range(10)'")


def _compare_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs", nargs="+", metavar="RUN", help="folders that evaluate wrote; the first is the reference"
    )
    parser.add_argument("--out", metavar="DIR", help="also write table.md, table.tex and differences.csv there")
    overwrite_flag(parser)


def _model_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="the folder that train wrote, or a ready-made model's name")


def _predict_flags(parser: argparse.ArgumentParser) -> None:
    _model_argument(parser)
    parser.add_argument("images", nargs="+", metavar="IMAGE_OR_FOLDER", help="images, folders, or .txt lists of images")
    parser.add_argument(
        "--out", metavar="FILE", help="a .csv or .jsonl file. Default: scores.csv, or the next free scores-N.csv"
    )
    parser.add_argument("--group", metavar="NAME", help="give this group's distribution and MOS")
    parser.add_argument("--mos", metavar="TABLE", help="the images' known MOS, in the columns image and mos")
    parser.add_argument("--join", metavar="TABLE", help="add the predictions to this table of scores")
    parser.add_argument("--on", metavar="COL", help="its column of image names, if that is not clear")
    parser.add_argument("--resume", action="store_true", help="go on from the rows that a stopped job has written")
    parser.add_argument("--shard", metavar="I/N", help="score only part I of N, counted from 0: 0/4 to 3/4")
    parser.add_argument("--report", metavar="FILE.html", help="also write a page with histograms and galleries")
    parser.add_argument("--device", default="auto", help="auto (a CUDA GPU if there is one), cpu, cuda:1, mps, ...")
    parser.add_argument("--precision", default="auto", help="auto (the fastest that is safe), fp32, tf32, bf16, int8")
    parser.add_argument(
        "--batch-size", type=int, metavar="N", help="the most images that pass together: 1 on a CPU, else 32"
    )
    _head_flag(parser)
    overwrite_flag(parser)


def _head_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--head", metavar="MODULE.CLASS", help="the model's head, if it is one of your own")


def _export_flags(parser: argparse.ArgumentParser) -> None:
    _model_argument(parser)
    parser.add_argument("--format", choices=["onnx", "torch"], help="default: by the suffix of FILE")
    parser.add_argument("--out", required=True, metavar="FILE", help="a .onnx or .pt2 file")
    _head_flag(parser)
    overwrite_flag(parser)
