"""What the schemes built by pyomo.dae share.

Time is counted in steps there, since pyomo.dae rounds its points to six decimals: the points
only label the variables, and the model's data are read at the exact times.
"""

from collections.abc import Sequence
from typing import Any

from transcribe.schemes.draft import Draft
from transcribe.schemes.points import TIME
from transcribe.schemes.site import Site


def collocate(
    draft: Draft, fractions: Sequence[float], transformation: str, **options: Any
) -> list[Site]:
    """slope = h*velocity at these fractions of each step. pyomo.dae ties slopes to states."""
    count, blocks = len(fractions), draft.blueprint.variables
    draft.declare(per_step=count)
    states = draft.problem.states
    for name, state in states.items():
        block = blocks[f"state_{name}"]
        assert block.stages is not None
        shape = (block.shape[TIME] - 1, *block.shape[1:])
        draft.variables(f"slope_{name}", shape, state.over, block.stages[1:], 0 * block.start)
    sites = []
    for point, fraction in enumerate(fractions):
        inside = slice(point + 1, None, count)
        values = {name: blocks[f"state_{name}"].array.take(TIME, inside) for name in states}
        sites.append(site := draft.site(f"point{point + 1}", fraction, values))
        for name, state in states.items():
            slope = blocks[f"slope_{name}"].array.take(TIME, slice(point, None, count))
            rows = draft.dynamics(f"dynamics{point + 1}", state, site)
            rows.add(slope - draft.velocity(state, site) * draft.step)

    def prepare(model: Any) -> None:
        from pyomo import dae
        from pyomo.core import RangeSet, TransformationFactory, Var
        from pyomo.dae import plugins

        plugins.load()
        model.step = dae.ContinuousSet(initialize=range(draft.steps + 1))
        for name in states:
            block = blocks[f"state_{name}"]
            others = [RangeSet(0, block.shape[d] - 1) for d in block.indexed[1:]]
            model.add_component(block.name, variable := Var(model.step, *others))
            model.add_component(f"slope_{name}", dae.DerivativeVar(variable, wrt=model.step))
        TransformationFactory(transformation).apply_to(model, nfe=draft.steps, **options)
        for name in states:
            slope = model.component(f"slope_{name}")
            for index in [i for i in slope if (i[0] if isinstance(i, tuple) else i) == 0]:
                del slope[index]  # no row uses the slope at the start
            for variable in (slope, slope.get_state_var()):
                # Collocation points come last in the entries, and a blueprint counts in time.
                variable._data = dict(sorted(variable._data.items()))

    draft.blueprint.prepare = prepare
    return sites
