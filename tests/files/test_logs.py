"""A log as users save it reads like a clean one, or is refused with its line."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import switch_of

from qswitch_gym import InputError, InputWarning, Trace, load_trace

SWITCH = switch_of([("alice", "bob"), ("bob", "zoë"), ("alice", "bob", "zoë")], slot_seconds=0.1)
COUNTS = np.zeros((36, 3), int)
COUNTS[[0, 3, 35], [0, 1, 0]] = 1, 2, 1


def is_the_trace(trace, wanted=None, switch=SWITCH):
    return trace.fitted_to(switch).digest() == (wanted or Trace(COUNTS)).fitted_to(switch).digest()


def log_of(text, **options):
    Path("log.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_trace("log.csv", options.pop("switch", SWITCH), **options)


def with_times(title, *times, mark=","):
    users = ["alice", "bob"], ["bob", "zoë"], ["zoë", "bob"], ["bob", "alice"]
    rows = [[title, "from", "to"], *([time, *own] for time, own in zip(times, users, strict=True))]
    return "\n".join(mark.join(map(str, row)) for row in rows) + "\n"


CLEAN = with_times("slot", 0, 3, 3, 35)
STAMPS = "00.000", "00.300", "00.350", "03.500"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Requests on Monday\n\n" + CLEAN,
        "Request log, time in slots;;\n" + CLEAN.replace(",", ";"),
        "# exported by the controller\n" + CLEAN + "# the end\n",
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", " , ").upper().encode("utf-8-sig"),
        "# " + CLEAN.replace(",", " "),
        "To,Slot,From\nbob,35,alice\nbob,3,zoë\nalice,0,bob\nbob,3,zoë\n",
        ",slot,user 1,user 2,count\n0,0,alice,bob,1\n1,3,bob,zoë,2\n2,35,alice,bob,1\n",
        "slot,caller,callee,count\n0,alice,bob,1\n3,bob,zoë,2\nslot,caller,callee,count\n35,alice,bob,1",
        "slot,users\n0,alice + bob\n3,bob-zoë\n3,zoë bob\n35,\"('alice', 'bob')\"\n",
        with_times("time", 0, 0.3, 0.35, 3.5),
        with_times("Time (s)", "0", "0,3", "0,35", "3,5", mark=";"),
        with_times("time_ms", 0, 300, 350, 3500),
        with_times("timestamp", 1798761600.0, 1798761600.3, 1798761600.35, 1798761603.5),
        with_times("time", *(f"2027-01-04 23:59:{own}" for own in STAMPS)),
        with_times(
            "time", "2027-01-04T09:00:00Z", *(f"2027-01-04T10:00:{s}+01:00" for s in STAMPS[1:])
        ),
        with_times("date", *(f"13.01.2027 08:15:{own}" for own in STAMPS), mark=";"),
        with_times("date", "1/13/2027 8:15:00", *(f"1/13/2027 8:15:{own}" for own in STAMPS[1:])),
        with_times("date,time", *(f"2027-01-04,08:15:{own}" for own in STAMPS)),
        with_times("time", *(f"8:15:{own}" for own in STAMPS)),
    ],
)
def test_it_reads_like_a_clean_log(text):
    assert is_the_trace(log_of(text))


def test_a_workbook_with_dates():
    book = openpyxl.Workbook()
    book.active.append(["Monday's requests"])
    book.active.append(["Time", "From", "To"])
    start = datetime.datetime(2027, 1, 4, 8)
    for slot, edge in np.argwhere(COUNTS).repeat(COUNTS[COUNTS > 0], axis=0).tolist():
        book.active.append([start + datetime.timedelta(seconds=slot / 10), *SWITCH.edges[edge]])
    book.save("log.xlsx")
    assert is_the_trace(load_trace("log.xlsx", SWITCH))


def test_a_group_and_nodes_that_are_numbers():
    switch = switch_of([(0, 1), (0, 1, 2)])
    pd.DataFrame({"t": [1, 0], "u": [1, 2], "v": [0, 0], "node3": [None, 1]}).to_csv("log.csv")
    assert is_the_trace(load_trace("log.csv", switch), Trace([[0, 1], [1, 0]]), switch)


def test_options_settle_what_the_file_leaves_open():
    assert is_the_trace(log_of(with_times("time", 0, 3, 3, 35), unit="slots"))
    assert is_the_trace(log_of(CLEAN.encode("cp1252"), encoding="cp1252"))
    text = with_times("time", *["03/04/2027 00:00"] * 3, "04/04/2027 00:00")
    lengths = [log_of(text, dayfirst=first).slots for first in (True, False)]
    assert lengths == [864_001, 31 * 864_000 + 1]
    assert log_of(CLEAN, slots=50).slots == 50


def test_an_outage_is_given_in_the_logs_own_times():
    text = with_times("time", *(f"2027-01-04 08:00:{own}" for own in STAMPS))
    outage = {"2027-01-04 08:00:01": {"bob": 0}, datetime.datetime(2027, 1, 4, 8, 0, 2): None}
    assert is_the_trace(
        log_of(text, entanglement_rate=outage), Trace(COUNTS, {10: {"bob": 0}, 20: None})
    )


def test_an_unused_column_is_named():
    with pytest.warns(InputWarning, match="'priority'"):
        assert log_of("slot,from,to,priority\n4,alice,bob,2\n").slots == 5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("35,bob", "35,bobb"), "line 5: unknown user 'bobb' .did you mean 'bob'"),
        (CLEAN.replace("35,bob", "35,zoë"), "line 5: the switch has no edge"),
        (CLEAN.replace("35,bob", "35,"), "line 5: the switch has no edge"),
        (CLEAN.replace("35", "-1"), "line 5: the time '-1' is before slot 0"),
        (CLEAN.replace("35", "3.5"), "line 5: .* no whole number"),
        (CLEAN.replace("35", "soon"), "line 5: the time 'soon' is no number"),
        (CLEAN.replace("35", "#N/A"), "line 5: .*error value"),
        (CLEAN.replace("35", "1e13"), "line 5: .* is past"),
        (CLEAN.replace("35", "3,5"), "line 5: it has more cells"),
        (CLEAN.replace("slot", "time"), "may be slots or seconds"),
        (with_times("time (s)", 0, 1, "1,500", 2, mark=";"), "line 4: .* thousands or decimals"),
        (
            with_times("date", *["01/01/2027"] * 2, *["03/04/2027"] * 2),
            "line 4: .* day or its month",
        ),
        (with_times("date", *["13/01/2027"] * 3, "01/13/2027"), "line 5: .* cannot be read"),
        (with_times("date", *["2027-01-04"] * 3, "2027-02-30"), "line 5: .* cannot be read"),
        (with_times("date", *["2027-01-04 08:00Z"] * 3, "2027-01-04 08:00"), "line 5: .* zone"),
        ("slot,from,to\n", "no request follows"),
        ("0,alice,bob\n", "needs a row of titles"),
        ("", "needs a row of titles"),
        (CLEAN.encode("cp1252"), "line 3 is not utf-8 text; .* encoding="),
    ],
)
def test_a_doubtful_log_is_refused(text, cause):
    with pytest.raises(InputError, match=f"log.csv: .*{cause}"):
        log_of(text)


def test_seconds_need_the_length_of_a_slot():
    with pytest.raises(InputError, match="has no slot_seconds"):
        log_of("seconds,from,to\n1,0,1\n", switch=switch_of())


def test_a_stored_trace_opens_and_a_damaged_one_is_refused():
    sample = Path(__file__).parents[1] / "data" / "trace-1.npz"
    assert is_the_trace(load_trace(sample, SWITCH), Trace(COUNTS, {10: {"bob": 0}, 20: None}))
    with np.load(sample) as stored:
        np.savez("wrong.npz", **dict(stored) | {"requests_columns": [0, 0, 7]})
    Path("cut.npz").write_bytes(sample.read_bytes()[:300])
    for name in ("wrong.npz", "cut.npz"):
        with pytest.raises(InputError, match="damaged"):
            load_trace(name, SWITCH)
