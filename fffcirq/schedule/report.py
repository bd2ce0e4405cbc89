"""A schedule as plain values, and as labelled lines for people."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from fffcirq.circuits.counts import GateCounts
from fffcirq.circuits.native import Gateset
from fffcirq.schedule.sizes import is_quick_to_count, network_sizes

if TYPE_CHECKING:
    from fffcirq.schedule.schedule import Schedule

_FIELDS = (
    *("method", "proxy", "layout", "n_qubits", "n_electrons", "constant"),
    *("truncation_bound", "predicted_energy", "predicted_cost", "fingerprint", "note"),
    "predicted_kept_fraction",
)


def _gates(schedule: Schedule, gateset: Gateset) -> dict[str, Any]:
    counted = is_quick_to_count(schedule.settings)
    sizes: dict[str, float | None] = dict.fromkeys([*GateCounts._fields, "mean_two_qubit"])
    if counted:
        counts = [setting.gate_counts(gateset) for setting in schedule.settings]
        sizes.update(zip(GateCounts._fields, map(max, zip(*counts, strict=True)), strict=True))
        pairs = zip(schedule.settings, counts, strict=True)
        sizes.update(mean_two_qubit=sum(s.fraction * count.two_qubit for s, count in pairs))
    else:
        each = 1 if gateset is None else 2
        gates, depths = network_sizes(schedule.settings)
        sizes.update(two_qubit=each * max(gates), two_qubit_depth=each * max(depths))
    name = gateset if isinstance(gateset, str) else type(gateset).__name__
    return {"gateset": "givens" if gateset is None else name, "counted": counted, **sizes}


def facts(schedule: Schedule, gateset: Gateset) -> dict[str, Any]:
    """What `Schedule.describe` gives."""
    return {
        **{name: getattr(schedule, name) for name in _FIELDS},
        "has_rotation": schedule.rotation is not None,
        "n_settings": len(schedule.settings),
        "shots_for_1_mha": schedule.shots_for(1e-3),
        "gates": _gates(schedule, gateset),
    }


def lines(schedule: Schedule, gateset: Gateset) -> dict[str, object]:
    """The labelled lines of `Schedule.summary`."""
    gates = _gates(schedule, gateset)
    mean, kept = gates["mean_two_qubit"], schedule.predicted_kept_fraction
    size = f"{gates['two_qubit']} two-qubit ({gates['gateset']}), "
    size += f"two-qubit depth {gates['two_qubit_depth']}"
    if gates["counted"]:
        size += f"; {gates['single_qubit']} single-qubit, depth {gates['depth']}"
    return {
        "method": f"{schedule.method}, with the {schedule.proxy} proxy",
        **({"choice": schedule.note} if schedule.note else {}),
        "qubits": f"{schedule.n_qubits}, {schedule.layout}; electrons {schedule.n_electrons}",
        "settings": len(schedule.settings),
        **({} if schedule.rotation is None else {"rotation": "merged into every circuit"}),
        "gates a setting": f"at most {size}",
        **({"gates a shot": f"{mean:.1f} two-qubit"} if mean is not None else {}),
        **({"kept under noise": f"{kept:.1%} of the shots"} if kept < 1 else {}),
        "proxy energy": f"{schedule.predicted_energy:.6f} Ha",
        "predicted cost": f"{schedule.predicted_cost:.4g} Ha^2",
        "shots of a run": f"{schedule.shots_for(1.6e-3):,} for 1.6 mHa, "
        f"{schedule.shots_for(1e-3):,} for 1 mHa",
        "truncation bound": f"{schedule.truncation_bound:.1e} Ha",
    }
