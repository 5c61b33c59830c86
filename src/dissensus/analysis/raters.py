"""The table of raters, and the scores with the raters' biases taken out."""

from dissensus.analysis.result import Findings
from dissensus.arrays import FloatArray
from dissensus.stats.raters.screening import Screening
from dissensus.stats.raters.standard import Estimates

_MAX_OVERFIT = 0.25  # beyond this share of added error, the MOS is about as good
_Z_95 = 1.96


def rater_findings(screening: Screening | None) -> Findings:
    """The raters' figures and the recovered MOS. `screening` is None for a study without rater ids."""
    if screening is None:
        return Findings(omitted={"recovered_mos": "there are no rater ids, so VOS is the variance of the raw ratings"})

    model = screening.model
    warnings = []
    if not model.converged:
        warnings.append("The rater model did not converge, so its figures are approximate.")
    if not model.shrunk and model.overfit > _MAX_OVERFIT:
        warnings.append(
            "With so few raters or stimuli, the P.913 rater model leans too hard on some raters. Its intervals allow "
            "for that, but mos may be closer to the truth than recovered_mos."
        )

    columns = _score_columns("recovered_mos", model)
    columns |= _score_columns("recovered_mos_p913", model.standard)
    return Findings(
        columns=columns,
        tables={"raters": screening.table},
        summary={"screening": screening.facts, "rater_model": "shrunken" if model.shrunk else "P.913"},
        warnings=warnings,
    )


def _score_columns(name: str, estimates: Estimates) -> dict[str, FloatArray]:
    margin = _Z_95 * estimates.score_se
    return {
        name: estimates.score,
        f"{name}_low": estimates.score - margin,
        f"{name}_high": estimates.score + margin,
    }
