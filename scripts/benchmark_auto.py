"""What compile time buys `auto`: a quick schedule beside a long search, on NH3 and H10."""

from common import chain, show, timed_compile

import fffcirq
from fffcirq._support.error_model import shots_needed

CASES = [
    ("NH3", {"time_limit": 9}),
    ("NH3", {}),
    ("H10", {"time_limit": 5}),
    ("H10", {}),
]


def main() -> None:
    rows = []
    for name, options in CASES:
        problem = fffcirq.molecule(chain(10) if name == "H10" else name)
        schedule, seconds = timed_compile(problem, method="auto", **options)
        forecast = schedule._inner.forecast
        cost = schedule.exact_cost(fffcirq.state_vector(problem))
        shots = shots_needed(cost, forecast.own.costs(forecast.fractions)[1], 1.6e-3)
        given = ", ".join(f"`{key}={value}`" for key, value in options.items()) or "none"
        rows.append({"Molecule": name, "Option": given, "Compile (s)": seconds, "Shots": shots})
    show("Shots to 1.6 mHa in the ground state, by the time that `auto` is given", rows)


if __name__ == "__main__":
    main()
