"""The published variants of vehicle-group assignment, as cut-offs and a gap."""

from dataclasses import replace

from fleetform.errors import InputError, require_choice
from fleetform.heuristics.labelling.forward.cutoffs import Cutoffs
from fleetform.solving.solvers.settings import DEFAULT_GAP

PRESETS = {
    "limited": (Cutoffs(time_per_vehicle=0.06), 0.005),
    # The 30 vehicles and the groups of four are those that Fiedler et al. (2022) confirm. The rest is our choice.
    "pnas": (Cutoffs(vehicles_per_request=30, insertion_above=4, time_per_vehicle=0.2), 0.001),
}


def with_preset(name: str | None, method: object, cutoffs: Cutoffs | None, gap: float | None) -> tuple[Cutoffs, float]:
    """The cut-offs and the gap to use. Those given win over the preset's."""
    cutoffs = cutoffs or Cutoffs()
    if name is None:
        return cutoffs, DEFAULT_GAP if gap is None else gap
    require_choice("preset", name, PRESETS)
    if method != "vga":
        raise InputError("A preset is a variant of vga. Choose that, or leave out --preset.")
    preset, its_gap = PRESETS[name]
    given = {field: value for field, value in vars(cutoffs).items() if value is not None}
    return replace(preset, **given), its_gap if gap is None else gap
