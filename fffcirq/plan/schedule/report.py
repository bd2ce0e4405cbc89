"""A schedule's gates as plain values, and its facts as labelled lines for people."""

from collections.abc import Callable, Mapping, Sequence

from fffcirq._support.billing.pricing import Bill, Pricing, bill_line
from fffcirq._support.files import Json
from fffcirq._support.shots import PRECISION
from fffcirq.circuits.counts import GateCounts
from fffcirq.circuits.native import Gateset
from fffcirq.plan.schedule.setting import Setting
from fffcirq.plan.schedule.sizes import is_quick_to_count, network_sizes

FIELDS = (
    "method",
    "proxy",
    "layout",
    "n_qubits",
    "n_electrons",
    "constant",
    "truncation_bound",
    "predicted_energy",
    "predicted_cost",
    "fingerprint",
    "note",
    "predicted_kept_fraction",
)


def largest_counts(counts: Sequence[GateCounts]) -> GateCounts:
    """Returns the largest of each count and depth."""
    return GateCounts._make(max(column) for column in zip(*counts, strict=True))


def gate_facts(settings: Sequence[Setting], gateset: Gateset) -> dict[str, Json]:
    """Returns the sizes of the circuits: counted if that is quick, and otherwise bounded."""
    counted = is_quick_to_count(settings)
    sizes: dict[str, float | None] = dict.fromkeys([*GateCounts._fields, "mean_two_qubit"])
    if counted:
        counts = [setting.gate_counts(gateset) for setting in settings]
        sizes.update(largest_counts(counts)._asdict())
        pairs = zip(settings, counts, strict=True)
        sizes.update(mean_two_qubit=sum(s.fraction * count.two_qubit for s, count in pairs))
    else:
        each = 1 if gateset is None else 2
        gates, depths = network_sizes(settings)
        sizes.update(two_qubit=each * max(gates), two_qubit_depth=each * max(depths))
    name = gateset if isinstance(gateset, str) else type(gateset).__name__
    return {"gateset": "givens" if gateset is None else name, "counted": counted, **sizes}


def qubits_line(facts: Mapping[str, Json]) -> str:
    """Formats the qubits, their layout and the electron counts from `Schedule.describe`'s facts."""
    return "{n_qubits}, {layout}; electrons {n_electrons}".format_map(facts)


def lines(facts: Mapping[str, Json], shots_for: Callable[..., int]) -> dict[str, object]:
    """Builds the labelled lines of `Schedule.summary` from `Schedule.describe`'s facts."""
    gates = facts["gates"]
    mean = gates["mean_two_qubit"]
    kept = facts["predicted_kept_fraction"]
    both = "{:,} for 1.6 mHa, {:,} for 1 mHa"
    size = f"{gates['two_qubit']} two-qubit ({gates['gateset']}), "
    size += f"two-qubit depth {gates['two_qubit_depth']}"
    if gates["counted"]:
        size += f"; {gates['single_qubit']} single-qubit, depth {gates['depth']}"
    rows: dict[str, object] = {"method": "{method}, with the {proxy} proxy".format_map(facts)}
    if facts["note"]:
        rows["choice"] = facts["note"]
    rows["qubits"] = qubits_line(facts)
    rows["settings"] = facts["n_settings"]
    if facts["has_rotation"]:
        rows["rotation"] = "merged into every circuit"
    rows["gates a setting"] = f"at most {size}"
    if mean is not None:
        rows["gates a shot"] = f"{mean:.1f} two-qubit"
    if kept < 1:
        rows["kept under noise"] = f"{kept:.1%} of the shots"
    rows["proxy energy"] = f"{facts['predicted_energy']:.6f} Ha"
    rows["predicted cost"] = f"{facts['predicted_cost']:.4g} Ha^2"
    rows["shots of a run"] = both.format(shots_for(PRECISION), facts["shots_for_1_mha"])
    rows["in Hartree-Fock"] = both.format(
        shots_for(PRECISION, state="hf"), facts["hf_shots_for_1_mha"]
    )
    if "pricing" in facts:
        bill = Bill(**facts["bill_for_1_6_mha"])
        rows["bill for 1.6 mHa"] = bill_line(bill, Pricing(**facts["pricing"]))
    rows["truncation bound"] = f"{facts['truncation_bound']:.1e} Ha"
    return rows
