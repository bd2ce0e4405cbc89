import io

from fffcirq import studies


def test_plots_draw_the_tables_numbers(table, h4, h4_schedule):
    curve = studies.run_study({"$H_3": "H3+"}, scales=[1, 1.5], repeats=0)
    costs, errors = studies.plot_costs(table), studies.plot_errors(table)
    along, settings = (
        studies.plot_dissociation(curve),
        studies.plot_settings(h4_schedule, 999, h4.state),
    )
    assert costs.axes[0].lines[-1].get_label() == "spp (published)"
    assert list(costs.axes[0].lines[-1].get_ydata()) == [0.142, 0.446]
    assert errors.axes[0].lines[0].get_ydata()[0] == 1e3 * table.observed_error[0]
    assert list(along.axes[0].lines[0].get_ydata()) == list(curve.exact_cost[::2])
    assert sum(bar.get_height() for bar in settings.axes[1].patches) == 999
    assert [axes.get_title() for axes in errors.axes] == ["H3+", "H4"]
    for figure in costs, errors, along, settings, studies.plot_costs(curve):
        figure.savefig(io.BytesIO(), dpi=30)
