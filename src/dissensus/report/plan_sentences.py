"""The answer of `plan`, in plain sentences."""

from dissensus.analysis.plan import MAX_RATERS, MEASURE_NAMES, Plan


def plan_sentences(plan: Plan) -> list[str]:
    """Word a plan: one line on the pilot, then one each for MOS, VOS and the HVOS label."""
    summary = plan.summary
    sentences = [
        f"The pilot has {summary['pilot_raters']:.0f} raters a stimulus. "
        f"Raters a stimulus for a reliability of {summary['reliability']:g}:"
    ]
    for name, label in MEASURE_NAMES.items():
        answer = _raters_needed(plan, name) + _uncertainty(summary["needed"][name])
        heading = f"{label}:"
        sentences.append(f"  {heading:<12}{answer}")
    return sentences


def _raters_needed(plan: Plan, name: str) -> str:
    raters = plan.summary["needed"][name]["raters"]
    if raters is not None:
        return f"{raters:,}"
    # The label has no interval of its own, and is as uncertain as VOS.
    lower_limits = plan.table["mos_low" if name == "mos" else "vos_low"]
    stimuli_differ = lower_limits.any()
    return f"over {MAX_RATERS:,}" if stimuli_differ else "this pilot cannot tell"


def _uncertainty(needed: dict[str, int | None]) -> str:
    if needed.get("low") and needed["high"]:
        return f" (95% interval: {needed['low']:,} to {needed['high']:,})"
    if needed.get("low"):
        return f" (95% interval: {needed['low']:,} or more)"
    if needed["raters"] and "low" not in needed:
        return " (as Cohen's kappa; a rough figure)"
    return ""
