"""A schedule's gates as plain values, and its facts as labelled lines for people."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fffcirq.circuits.counts import GateCounts
from fffcirq.circuits.native import Gateset
from fffcirq.plan.schedule.setting import Setting
from fffcirq.plan.schedule.sizes import is_quick_to_count, network_sizes

FIELDS = (
    *("method", "proxy", "layout", "n_qubits", "n_electrons", "constant"),
    *("truncation_bound", "predicted_energy", "predicted_cost", "fingerprint", "note"),
    "predicted_kept_fraction",
)


def gate_facts(settings: Sequence[Setting], gateset: Gateset) -> dict[str, Any]:
    """The sizes of the circuits."""
    counted = is_quick_to_count(settings)
    sizes: dict[str, float | None] = dict.fromkeys([*GateCounts._fields, "mean_two_qubit"])
    if counted:
        counts = [setting.gate_counts(gateset) for setting in settings]
        sizes.update(zip(GateCounts._fields, map(max, zip(*counts, strict=True)), strict=True))
        pairs = zip(settings, counts, strict=True)
        sizes.update(mean_two_qubit=sum(s.fraction * count.two_qubit for s, count in pairs))
    else:
        each = 1 if gateset is None else 2
        gates, depths = network_sizes(settings)
        sizes.update(two_qubit=each * max(gates), two_qubit_depth=each * max(depths))
    name = gateset if isinstance(gateset, str) else type(gateset).__name__
    return {"gateset": "givens" if gateset is None else name, "counted": counted, **sizes}


def qubits_line(facts: Mapping[str, Any]) -> str:
    """The qubits, their layout and the electron counts, from what `Schedule.describe` gives."""
    return "{n_qubits}, {layout}; electrons {n_electrons}".format_map(facts)


def lines(facts: Mapping[str, Any], shots_for: Callable[..., int]) -> dict[str, object]:
    """The labelled lines of `Schedule.summary`, from what `Schedule.describe` gives."""
    gates = facts["gates"]
    mean = gates["mean_two_qubit"]
    kept = facts["predicted_kept_fraction"]
    both = "{:,} for 1.6 mHa, {:,} for 1 mHa"
    size = f"{gates['two_qubit']} two-qubit ({gates['gateset']}), "
    size += f"two-qubit depth {gates['two_qubit_depth']}"
    if gates["counted"]:
        size += f"; {gates['single_qubit']} single-qubit, depth {gates['depth']}"
    return {
        "method": "{method}, with the {proxy} proxy".format_map(facts),
        **({"choice": facts["note"]} if facts["note"] else {}),
        "qubits": qubits_line(facts),
        "settings": facts["n_settings"],
        **({"rotation": "merged into every circuit"} if facts["has_rotation"] else {}),
        "gates a setting": f"at most {size}",
        **({"gates a shot": f"{mean:.1f} two-qubit"} if mean is not None else {}),
        **({"kept under noise": f"{kept:.1%} of the shots"} if kept < 1 else {}),
        "proxy energy": f"{facts['predicted_energy']:.6f} Ha",
        "predicted cost": f"{facts['predicted_cost']:.4g} Ha^2",
        "shots of a run": both.format(shots_for(1.6e-3), facts["shots_for_1_mha"]),
        "in Hartree-Fock": both.format(shots_for(1.6e-3, state="hf"), facts["hf_shots_for_1_mha"]),
        "truncation bound": f"{facts['truncation_bound']:.1e} Ha",
    }
