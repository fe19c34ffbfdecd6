"""Results as people see them: printed, as a table, as a plot and in a notebook."""

from types import SimpleNamespace

import nbformat
import pytest
from helpers import ROOT, switch_of
from nbclient import NotebookClient

from baselines import Estimate, evaluate
from baselines.measure.limit import within
from baselines.reports.charts import styles_of
from qswitch_gym import load_switch


def test_a_result_prints_converts_and_plots_in_its_units():
    result = evaluate("greedy", switch_of(slot_seconds=1e-3), slots=5_000)
    table, lines = result.to_frame(), str(result).splitlines()
    assert table.loc["throughput", "mean"] == pytest.approx(1e3 * float(result.throughput))
    assert table.loc[["throughput", "delay"], "unit"].tolist() == ["Hz", "ms"]
    assert lines[0] == "switch, 8 replications of 5,000 slots: stable"
    assert [line.split()[0] for line in lines[1:]] == table.index.tolist()
    assert f"{result.backlog:.2f}".startswith(f"{result.backlog.mean:.2f} ± ")
    assert result.plot().axes[0].lines[0].get_ydata() == pytest.approx(result.trace)


@pytest.mark.slow
def test_the_notebook_runs_to_its_plot():
    notebook = nbformat.read(ROOT / "examples" / "first_switch.ipynb", as_version=4)
    last = NotebookClient(notebook, timeout=None).execute().cells[-1]
    assert [output for output in last.outputs if "image/png" in output.get("data", {})]


def test_a_result_says_whether_it_ran_at_the_load_of_its_task():
    def text(switch):
        return str(evaluate("greedy", switch, slots=2_000))

    own = load_switch("pool-24").request_rate.sum()
    assert f"{own:.3g} requests a slot; its task, suite2/pool-24, has 2 times" in text("pool-24")
    assert f"load of the task suite2/pool-24, {2 * own:.3g} requests" in text("suite2/pool-24")
    assert "task" not in text(load_switch("pool-24").scaled(1.5))
    assert "task" not in text("ghz-path")  # whose task has the same load


def test_a_limit_is_never_above_a_proved_bound():
    for limit in Estimate(1.01, 0.98, 1.04), Estimate(1.03, 1.02, 1.04), Estimate(0.9, -0.2, 2.0):
        found = within(limit, 1.0)
        assert 0 <= found.low < found.mean <= found.high == 1
    assert within(Estimate(0.5, 0.4, 0.6), 1.0) == Estimate(0.5, 0.4, 0.6)


def test_a_policy_keeps_its_colour_and_no_other_takes_it():
    def colours(*names):
        styles = styles_of([SimpleNamespace(policy=name) for name in names])
        return {name: style["color"] for name, style in styles.items()}

    few, many = colours("max-weight"), colours("mine", "lp1", "other", "max-weight", "greedy")
    assert few["max-weight"] == many["max-weight"]
    assert len(set(many.values())) == 5
