"""The files that are used just as they were published."""

import shutil
from functools import partial
from pathlib import Path

from public_data import avt, ccriq
from public_data.downloads import Download, Downloads, Repository
from public_data.study import Counts, Study

_SAME_LENGTH = "Each published table has the length and the last line of ours. The rest was not compared."


def copy(files: dict[str, Download], downloads: Downloads, folder: Path) -> None:
    """Copy published files into a new folder. `files` has the name that each gets there."""
    paths = downloads.get_all(*files.values())
    folder.mkdir()
    for name, path in zip(files, paths, strict=True):
        shutil.copyfile(path, folder / name)


def _koniq(commit: str, path: str) -> Download:
    return Repository("subpic/koniq", commit).file(path)


def _gsd(commit: str, path: str) -> Download:
    return Repository("Qub3k/subjective-exp-consistency-check", commit).file(path)


_KONIQ_FILES = {
    "koniq10k_distributions_sets.csv": _koniq(
        "c4c4bb637fe8510dcc5968a47007cc936986fb03", "metadata/koniq10k_distributions_sets.csv"
    ),
    "LICENSE": _koniq("5836eb58cb68494195147c78f2688cd30b5a1df4", "LICENSE"),
}
KONIQ = Study(
    path="koniq",
    credit="The histograms of KonIQ-10k. Hosu, Lin, Sziranyi and Saupe.",
    terms="MIT.",
    unverified=_SAME_LENGTH,
    build=partial(copy, _KONIQ_FILES),
    tables={"koniq/koniq10k_distributions_sets.csv": Counts(10073, None, 1078154, 3.161342)},
)

_GSD_FILES = {
    "G_test_results.csv": _gsd("e68110d54c31b52faeb162ca61b951607f8d2138", "G_test_results.csv"),
    "hdtv1_exp1_scores_pp_plot_ready.csv": _gsd(
        "e68110d54c31b52faeb162ca61b951607f8d2138", "hdtv1_exp1_scores_pp_plot_ready.csv"
    ),
    "hdtv1_results.csv": _gsd("15ba19348dd8313ad9ad4627289c7f08e7010deb", "reproducibility/hdtv1_results.csv"),
    "its4s2_results.csv": _gsd("15ba19348dd8313ad9ad4627289c7f08e7010deb", "reproducibility/its4s2_results.csv"),
    "agh_ntia_results.csv": _gsd("fece373183a1335b84ccf624afc607ac346b8a24", "reproducibility/agh_ntia_results.csv"),
    "LICENSE": _gsd("adff44481bd7fd9c69873e546dc436f81eb3b240", "LICENSE"),
}
GSD_PAPER = Study(
    path="gsd-paper",
    credit="The GSD paper's counts and results. Nawała, Janowski, Ćmiel and Rusek; ratings from VQEG, NTIA and AGH.",
    terms="MIT.",
    unverified=_SAME_LENGTH,
    build=partial(copy, _GSD_FILES),
    tables={
        "gsd-paper/G_test_results.csv": Counts(4360, None, 98282, 3.256802),
        "gsd-paper/hdtv1_exp1_scores_pp_plot_ready.csv": Counts(168, None, 4032, 3.008681),
        "gsd-paper/hdtv1_results.csv": Counts(168, 24, 4032, 3.008681),
        "gsd-paper/its4s2_results.csv": Counts(1429, 16, 22864, 3.254767),
        "gsd-paper/agh_ntia_results.csv": Counts(114, 29, 7076, 3.561758),
    },
)

_CS401 = Repository("hossfeld/crowdsourced-speech-quality", "ab17f75cf6318544af078de8415caaed6c126e7e")
_WEBMUSHRA = Repository("lucacoma/DiffTransfer", "78073788cd9a7eda2b92f840d8ce190f9bcffa95")
_HD_UHD = Repository("slhck/hd-uhd-comparison", "07a71ebc4b22f3588d80684691749751cf7b8738")
_SUJSON = Repository("LucjanJanowski/translator-to-suJSON", "085058447eb9b0f9663ace5cd6cb3958b7ea9a92")
_SUREAL = Repository("Netflix/sureal", "acd3787b2d717bafe5a069f3e49e45a09dfe1008")
_AS_SAVED_FILES = {
    "avrateng_export.csv": avt.LAB_TEST.file("test_1/ratings.csv"),
    "cs401_ratingsPerUser.csv": _CS401.file("csv/cs401_ratingsPerUser.csv"),
    "cs401_ratingsPerCondition.csv": _CS401.file("csv/cs401_ratingsPerCondition.csv"),
    "cs401_summaryPerCondition.csv": _CS401.file("csv/cs401_summaryPerCondition.csv"),
    "webmushra_export.csv": _WEBMUSHRA.file("eval/listening_test_results.csv"),
    "hd_uhd_results.csv": _HD_UHD.file("results.csv"),
    "CCRIQ_Primary_Study_data_3labs.xlsx": ccriq.WORKBOOK,
    "hdtv5_sujson.json": _SUJSON.file("example/hdtv5.json"),
    "p910_sample_data.csv": _SUREAL.file("itur_bt500_demo/sample_data.csv"),
}
AS_SAVED = Study(
    path="as-saved",
    credit="Files of several studies, as their authors saved them.",
    terms=(
        "AVRateNG export: TU Ilmenau, GPL-3.0. CS401: Naderi, Hoßfeld et al., CC BY-SA 4.0. webMUSHRA export: "
        "Comanducci, MIT. HD/UHD: Robitza and Kara, MIT. CCRIQ: NTIA, Intel and Ghent University, none stated. "
        "suJSON: VQEG and the format's authors, MIT. P.910 sample: Netflix, Apache-2.0."
    ),
    unverified=f"{_SAME_LENGTH} CCRIQ's workbook was not compared at all.",
    build=partial(copy, _AS_SAVED_FILES),
    tables={
        "as-saved/avrateng_export.csv": Counts(371, 21, 7793, 2.665212),
        "as-saved/cs401_ratingsPerUser.csv": Counts(48, 68, 10412, 3.288609),
        "as-saved/cs401_ratingsPerCondition.csv": Counts(48, None, 10412, 3.288609),
        "as-saved/cs401_summaryPerCondition.csv": Counts(48, None, 10412, 3.288609),
        "as-saved/webmushra_export.csv": Counts(24, 17, 408, 2.933824),
        "as-saved/hd_uhd_results.csv": Counts(64, 30, 1920, 0.381771, {"where": "rating_type=7"}),
        "as-saved/CCRIQ_Primary_Study_data_3labs.xlsx": Counts(392, 53, 23166, 2.905206),
        "as-saved/hdtv5_sujson.json": Counts(168, 24, 4032, 3.266121),
        "as-saved/p910_sample_data.csv": Counts(79, 26, 2053, 3.544082),
    },
)
