"""An evaluation's main findings, in plain sentences."""

from typing import Any

from dissensus.report.tables import number, with_interval


def model_sentences(metrics: dict[str, Any]) -> list[str]:
    pooled, model, folds = metrics["pooled"], metrics["model"], metrics["folds"]

    def result(name: str) -> str:
        ceiling = f" (noise ceiling {number(metrics['ceiling'][name], 2)})" if name in metrics["ceiling"] else ""
        return with_interval(pooled.get(name), metrics["intervals"].get(name)) + ceiling

    repeats, images = folds[-1]["repeat"] + 1, sum(fold["images"] for fold in folds if not fold["repeat"])
    design = f"in {len(folds) // repeats} folds" if len(folds) > repeats else "in one split"
    sentences = [
        f"{model['backbone']}, {'fine-tuned' if model['finetune'] else 'frozen'}, with the {model['head']} head, was "
        f"tested on {images:,} images {'as saved' if 'trained' in model else design}"
        + (f", {repeats} times over." if repeats > 1 else "."),
        f"It finds the images that viewers disagree about with an AUC of {result('hvos_auc')}. Chance is 0.5.",
    ]
    if "mos_srcc" in pooled:
        sentences.append(f"Its rank correlation is {result('vos_srcc')} for VOS, and {result('mos_srcc')} for MOS.")
    if "vos_excess_srcc" in pooled:
        sentences.append(f"For the disagreement that quality does not explain, it is {result('vos_excess_srcc')}.")
    if "mos_coverage" in pooled:
        sentences.append(f"Its 95% intervals hold the observed MOS of {pooled['mos_coverage']:.1%} of the images.")
    if (gain := metrics["gain_over_mos_only"].get("vos_srcc")) and None not in gain.values():
        verdict = "better" if gain["low"] > 0 else "worse" if gain["high"] < 0 else "not clearly better"
        sentences.append(
            f"Its VOS is {verdict} than one derived from its knowledge of quality alone: the difference in SRCC is "
            f"{with_interval(gain['difference'], (gain['low'], gain['high']))}."
        )
    if metrics.get("intervals_note"):
        sentences.append(metrics["intervals_note"])
    return sentences
