"""`fffcirq compile` and `fffcirq show`."""

import argparse
import dataclasses

from fffcirq import studies
from fffcirq._support.lazy import cirq
from fffcirq._support.shots import PRECISION
from fffcirq._support.views import aligned, significant
from fffcirq.cli import billing, options, sources
from fffcirq.cli.output import ProgressDisplay, Report, emit
from fffcirq.execution.estimator import Estimator
from fffcirq.plan.schedule.schedule import Schedule, load_schedule


def _forecast(arguments: argparse.Namespace, schedule: Schedule) -> Report:
    """Reports the bill of a run with the flags' shots or precision, if there is a pricing."""
    estimator = Estimator(None, schedule, pricing=arguments.pricing)
    if estimator.pricing is None:
        return Report({}, {})
    if arguments.shots is not None:
        shots = max(arguments.shots, schedule.min_shots)
        bill = estimator.bill_for(cirq.Circuit(), shots=shots)
        goal = f"with {shots:,} shots"
        if shots > arguments.shots:
            goal += ", the fewest that these settings can take"
    else:
        precision = arguments.precision or PRECISION
        bill = schedule.bill_for(precision, pricing=estimator.pricing)
        goal = f"to {1e3 * precision:g} mHa"
    facts, lines = billing.pricing_report(estimator.pricing)
    facts["predicted_bill"] = dataclasses.asdict(bill)
    is_in_summary = schedule.pricing == estimator.pricing and bill == schedule.bill_for(PRECISION)
    if is_in_summary:
        return Report(facts, lines)
    return Report(facts, {"predicted bill": f"{bill}, in a run {goal}", **lines})


def add_compile(parser: argparse.ArgumentParser) -> None:
    """Adds the arguments of `compile`."""
    parser.add_argument("source", help=sources.SOURCE_HELP)
    parser.add_argument("-o", "--output", metavar="FILE", help="save the schedule here")
    options.add_budget_options(parser, precision=None)
    billing.add_pricing_option(parser, default="none")
    options.add_gateset_option(parser)
    options.add_compile_options(parser)


def compile_command(arguments: argparse.Namespace, display: ProgressDisplay) -> int:
    """Compile a molecule or a Hamiltonian file into a schedule."""
    if arguments.output:
        options.check_output(arguments.output, arguments.source)
    schedule = options.compile_problem(sources.load_problem(arguments), arguments, display)
    if arguments.output:
        schedule.save(arguments.output)
    forecast = _forecast(arguments, schedule)
    if arguments.json:
        facts = schedule.describe(gateset=arguments.gateset)
        emit(True, {**facts, **forecast.facts, "output": arguments.output}, "")
    else:
        saved = arguments.output or "nothing; give -o FILE to keep the schedule"
        summary = schedule.summary(gateset=arguments.gateset)
        emit(False, {}, f"{summary}\n{aligned({**forecast.lines, 'saved': saved})}")
    return 0


def add_show(parser: argparse.ArgumentParser) -> None:
    """Adds the arguments of `show`."""
    parser.add_argument("schedule", help="a file from `fffcirq compile -o`")
    parser.add_argument("--circuit", type=int, metavar="SETTING", help="draw one setting's circuit")
    parser.add_argument("--plot", metavar="FILE", help="plot each setting's variance and shots")
    options.add_budget_options(parser)
    billing.add_pricing_option(parser, "predict the bill", default="the schedule's")
    options.add_gateset_option(parser)


def show_command(arguments: argparse.Namespace, display: ProgressDisplay) -> int:
    """Describe a saved schedule and its shots."""
    schedule = load_schedule(arguments.schedule)
    shots = schedule.shots_for(arguments.precision) if arguments.shots is None else arguments.shots
    if arguments.plot:
        options.check_output(arguments.plot, arguments.schedule)
        studies.plot_settings(schedule, shots).savefig(arguments.plot)
    if arguments.circuit is not None:
        if not 0 <= arguments.circuit < len(schedule.settings):
            raise ValueError(f"the settings run from 0 to {len(schedule.settings) - 1}")
        diagram = str(schedule.settings[arguments.circuit].circuit(gateset=arguments.gateset))
        emit(arguments.json, {"circuit": diagram}, diagram or "no gates: measure as it is")
        return 0
    settings = [
        {
            "fraction": setting.fraction,
            "predicted_variance": setting.predicted_variance,
            "shots": count,
        }
        for setting, count in zip(schedule.settings, schedule.allocate(shots), strict=True)
    ]
    error = schedule.predicted_error(shots)
    forecast = _forecast(arguments, schedule)
    if arguments.json:
        facts = schedule.describe(gateset=arguments.gateset) | forecast.facts
        emit(True, {**facts, "shots": shots, "predicted_error": error, "settings": settings}, "")
        return 0
    lines = [
        schedule.summary(gateset=arguments.gateset),
        *aligned(forecast.lines).splitlines(),
        f"\n{shots:,} shots give a predicted error of {significant(1e3 * error)} mHa:\n",
        "setting   fraction  variance/Ha^2         shots",
    ]
    for index, row in enumerate(settings):
        lines.append("{:7}  {:9.3g}  {:13.3e}  {:12,}".format(index, *row.values()))
    emit(False, {}, "\n".join(lines))
    return 0
