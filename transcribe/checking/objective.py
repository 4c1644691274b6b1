"""The finding on the optimum's value, against a fresh integration."""

import numpy as np

from transcribe.checking.continuous_adjoint import ContinuousAdjoint
from transcribe.checking.findings import Finding, unconfirmed
from transcribe.checking.integration import Estimate
from transcribe.checking.residuals import Residual
from transcribe.checking.verdicts import ACCURATE, COARSE, MORE_STEPS, Judge, Unit
from transcribe.indirect import Breakdown
from transcribe.indirect.magnitudes import worth
from transcribe.solution.field import Field


def gap_words(unit: Unit) -> str:
    """With a {} for the gap and its allowance."""
    why = "" if unit.relative else ", as the objective is zero to within noise"
    return f"{'a' if unit.relative else 'an'} {unit.word} gap of {{}}{why}"


def noise(judge: Judge) -> float:
    """The relative gap that IPOPT's tolerance can leave."""
    continuous = judge.continuous
    size = max(continuous.objective.size, worth(continuous.solution))
    most = (100 * continuous.tolerance * size + continuous.objective.noise) / judge.unit.size
    return min(most, ACCURATE)


def judge_objective(judge: Judge) -> Finding:
    unit = judge.unit

    def marched(continuous: ContinuousAdjoint) -> Estimate:
        return continuous.integration.estimate(
            lambda march: march.objective, ACCURATE * unit.size / 4
        )

    def measure(continuous: ContinuousAdjoint) -> Residual:
        gap = (marched(continuous).value - continuous.solution.objective) / unit.size
        return Residual(Field({}, np.array(gap)), noise(judge), ours.error / unit.size)

    try:
        ours = marched(judge.continuous)
    except Breakdown as reason:
        return unconfirmed(str(reason).rstrip("."), MORE_STEPS, marched=None, gap=None)
    gap = ours.value - judge.continuous.solution.objective
    told = f"integrated afresh, the controls give {ours.value:.8g}: {gap_words(unit)}"
    found = judge.verdict(measure, told, loosest=ACCURATE, unit=unit)
    if found.get("doubtful") and unit.relative and found.error <= COARSE:
        # A gap of this size passes only if it also falls with the step.
        coarse = judge.verdict(measure, told, must_fall=True, loosest=COARSE, small=COARSE)
        found = coarse if coarse.agrees else found
    figures = {key: found[key] for key in ("error", "allowed", "relative")}
    if found.agrees is False and abs(gap) > ACCURATE * unit.size and not judge.exact:
        # Far from its limit an error need not fall steadily, so the grid may still be the cause.
        found["message"] += ". The grid is too coarse, or the solution is false: use more steps"
    elif not found.get("doubtful") and ours.error > ACCURATE * unit.size:
        told = f"{found.message}, but that integration has not converged"
        found = unconfirmed(told, MORE_STEPS, **figures)
    return Finding(found, marched=ours.value, gap=gap)
