"""How many shots does each method need as H4 is pulled apart, and does sampling bear that out?"""

import fffcirq
from fffcirq import studies

table = studies.run_study(
    "H4",
    ["fc", "lr", "f3-lr-full", "f3-fr-full"],
    scales=[0.8, 1.0, 1.25, 1.5, 2.0],
    precisions=[5e-3, 1.6e-3, 5e-4],
    directory="h4-cases",
)
studies.save_table(table, "h4.csv")

at_rest = table.query("scale == 1")
columns = ["method", "settings", "exact_cost", "shots", "device_seconds", "observed_error"]
print(at_rest.query("precision == 1.6e-3")[columns].to_string(index=False))

problem = fffcirq.molecule("H4")
schedule, ground = fffcirq.compile_measurements(problem), fffcirq.state_vector(problem)
studies.plot_costs(table).savefig("costs.png")
studies.plot_errors(at_rest).savefig("errors.png")
studies.plot_dissociation(table).savefig("dissociation.png")
studies.plot_settings(schedule, state=ground).savefig("settings.png")

# Few shots need not mean a small bill: on Google's model, a circuit costs thousands of shots.
bills = studies.run_study("H4", ["ics", "f3-lr-full", "auto"], pricings=["google", "braket"])
columns = ["method", "pricing", "run_jobs", "run_circuits", "run_shots", "run_bill", "unit"]
print(bills[columns].to_string(index=False))
studies.plot_bills(bills).savefig("bills.png")
studies.plot_cheapest(bills).savefig("cheapest.png")
