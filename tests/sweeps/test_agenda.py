from types import SimpleNamespace

from baselines.sweeps.planning import Agenda


def agenda_of(*names):
    """A task's name is its row and then its number."""
    return Agenda(SimpleNamespace(row=name[0], name=name) for name in names)


def test_two_workers_keep_to_their_own_rows_and_share_the_last():
    agenda = agenda_of("a1", "b1", "a2", "b2", "c1", "c2", "c3")
    assert agenda.take(None, set()).name == "a1"
    assert agenda.take(None, {"a"}).name == "b1"
    assert agenda.take("b", {"a"}).name == "b2"
    assert agenda.take("b", {"a"}).name == "c1"
    assert agenda.take("a", {"c"}).name == "a2"
    assert agenda.take("a", {"c"}).name == "c2"
    assert len(agenda) == 1
    assert agenda.take("c", {"c"}).name == "c3"
    assert not agenda


def test_one_row_is_spread_over_all_workers():
    agenda = agenda_of("a1", "a2")
    assert [agenda.take(None, rows).name for rows in (set(), {"a"})] == ["a1", "a2"]
