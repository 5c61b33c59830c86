"""The flags of `analyze`, `plan` and `inspect`."""

import argparse
from typing import Any


def _switch(parser: Any, flag: str, meaning: str) -> None:
    parser.add_argument(flag, action="store_true", help=meaning)


def overwrite_flag(parser: Any) -> None:
    """Add `--overwrite`, which every command that writes has."""
    _switch(parser, "--overwrite", "replace results that are already there")


def analyze_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `analyze`."""
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--images", metavar="DIR", help="the rated images, for the report's galleries")
    parser.add_argument("--stimuli", metavar="TABLE", help="a table of factors, such as distortion, level and scene")
    parser.add_argument(
        "--content", metavar="COL", help="stimuli that share it show one scene, and are not independent"
    )
    _shared_flags(parser)
    _fit_flags(parser)
    _group_flags(parser)
    _rater_flags(parser)


def plan_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `plan`."""
    parser.add_argument("--reliability", type=float, default=0.8, metavar="R", help="the aim (default: 0.8)")
    parser.add_argument("--out", metavar="DIR", help="write the figure and the whole table there")
    _normalise_flag(parser)
    _shared_flags(parser)


def inspect_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `inspect`."""
    _ratings_argument(parser)
    parser.add_argument("--group", metavar="COL", help="the column of countries, labs or panels")
    parser.add_argument("--stimuli", metavar="TABLE", help="a table that describes the stimuli")
    _reader_flags(parser)


def _ratings_argument(parser: argparse.ArgumentParser) -> None:
    kinds = "text, a workbook, Parquet, JSON, MATLAB, NumPy, or a zip or gzip file of one"
    parser.add_argument("ratings", nargs="+", metavar="RATINGS", help=kinds)


def _shared_flags(parser: argparse.ArgumentParser) -> None:
    _ratings_argument(parser)
    parser.add_argument("--seed", type=int, default=0, help="of all resampling (default: 0)")
    overwrite_flag(parser)
    _reader_flags(parser)


def _reader_flags(parser: argparse.ArgumentParser) -> None:
    read = parser.add_argument_group(
        "reading (only where a file is ambiguous)", "COLS is a list, a pattern such as 'user*', or a range FIRST:LAST."
    )
    read.add_argument("--stimulus", metavar="COL[,COL]", help="the column, or columns, that name the stimulus")
    read.add_argument("--rater", metavar="COL[,COL]", help="the column, or columns, that name the rater")
    read.add_argument("--score", metavar="COL", help="the column of single ratings, or of lists of them")
    read.add_argument("--votes", metavar="COLS", help="the columns of a wide table that hold votes")
    read.add_argument("--counts", metavar="COLS", help="the columns that count the votes for each score, or a list")
    read.add_argument("--mean", metavar="COL", help="the column of each stimulus's mean")
    read.add_argument("--sd", metavar="COL", help="the column of its standard deviation")
    read.add_argument("--variance", metavar="COL", help="the column of its variance")
    read.add_argument("--count", metavar="COL", help="the column of the number of ratings that a row stands for")
    _switch(read, "--no-header", "the first row is data; the columns are then 1, 2, 3...")
    read.add_argument("--levels", metavar="WORD,WORD", help="the words that stand for the scores, from the lowest")
    read.add_argument(
        "--scale", nargs=2, type=float, metavar=("MIN", "MAX"), help="the lowest and highest possible score"
    )
    read.add_argument("--missing", action="append", metavar="VALUE", help="a mark for no answer; may be repeated")
    _switch(read, "--reverse", "the lowest score is the best")
    read.add_argument("--form", help="long, wide, histogram or summary")
    _switch(read, "--raters-in-rows", "a wide table has one row a rater")
    read.add_argument(
        "--where", action="append", metavar="COL=VALUE", help="keep these rows (!= drops them); may be repeated"
    )
    read.add_argument("--ignore", action="append", metavar="COLS", help="leave these columns out; may be repeated")
    read.add_argument("--sheet", metavar="NAME", help="the sheet, archived file or array; a pattern joins several")
    read.add_argument("--table", type=int, metavar="N", help="which of several tables, one below the other")
    read.add_argument("--encoding", metavar="NAME", help="the code page of a file that is not Unicode")
    read.add_argument(
        "--preset", metavar="NAME", help="koniq10k, kadid10k, live_challenge or ava; RATINGS is its folder"
    )


def _normalise_flag(parser: Any) -> None:
    parser.add_argument(
        "--normalise", default="zscore", metavar="HOW", help="of each rater for VOS: zscore (default), bias, none"
    )


def _fit_flags(parser: argparse.ArgumentParser) -> None:
    fits = parser.add_argument_group("labels and distributions")
    _normalise_flag(fits)
    _switch(fits, "--exclude-references", "leave the reference images out of the min-max map and the HVOS cut")
    fits.add_argument(
        "--family",
        default="gsd",
        metavar="NAME",
        help="gsd (default), probit, sli, logistic, logit_logistic, empirical",
    )
    _switch(fits, "--gof", "run the G-test of that family on every stimulus")
    fits.add_argument(
        "--compare-families",
        nargs="?",
        const=True,
        metavar="NAME,NAME",
        help="run it for these too, and draw one P-P plot (default: gsd,probit,sli)",
    )
    fits.add_argument(
        "--effectiveness",
        nargs="?",
        const=True,
        metavar="N,N",
        help="test whether the family's fit to N votes beats the votes themselves (default: 12,24,50)",
    )


def _group_flags(parser: argparse.ArgumentParser) -> None:
    groups = parser.add_argument_group("groups")
    groups.add_argument(
        "--group", metavar="COL", help="the column of countries, labs or panels; also 'file' or 'row N'"
    )
    groups.add_argument("--max-groups", type=int, metavar="K", help="pool all but the K largest groups as Other")
    groups.add_argument("--min-group-ratings", type=int, default=0, metavar="N", help="pool groups with fewer ratings")
    _switch(groups, "--shared-lapse", "fit one lapse rate for all groups")
    _switch(groups, "--no-lapse", "fix the lapse rate at 0")
    _switch(groups, "--anchored", "fix the outer thresholds (at 1.5 and 4.5 for five levels)")
    _switch(groups, "--mixed", "fit the cumulative link mixed model, and that of extreme responses")
    _switch(groups, "--bayes", "fit the mixed model by MCMC (needs the bayes extra)")
    groups.add_argument(
        "--no-rater-effect", dest="rater_effect", action="store_false", help="leave it out of those two"
    )
    groups.add_argument(
        "--balanced",
        nargs="?",
        const=True,
        type=int,
        metavar="N",
        help="fit those two to the N stimuli that two groups share most evenly (default: all that they share)",
    )
    groups.add_argument("--balanced-groups", metavar="NAME,NAME", help="its groups (default: the two largest)")


def _rater_flags(parser: argparse.ArgumentParser) -> None:
    raters = parser.add_argument_group("raters")
    raters.add_argument(
        "--screen", nargs="?", const="flagged", metavar="RULE", help="remove raters: flagged (if no RULE) or bt500"
    )
    raters.add_argument("--reference", metavar="COL", help="each stimulus's reference or content, for DMOS")
    raters.add_argument("--distortion", metavar="COL", help="its kind of distortion")
    raters.add_argument("--level", metavar="COL", help="its level, for preference curves and clusters")
    raters.add_argument("--clusters", type=int, metavar="K", help="their number (default: as many as the data show)")
    raters.add_argument("--cluster-by", metavar="WHAT", help="curves (default), or coefficients as in the paper")
