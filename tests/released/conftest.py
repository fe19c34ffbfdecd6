"""Marks the slow tests from outside, since the files of this folder never change."""

import pytest

SLOW = {
    "test_set_and_vary",
    "test_an_agent_resumes",
    "test_an_agent_resumes_and_then_runs",
    "test_agents_and_an_sb3_zip_act_as_they_did",
}


def pytest_itemcollected(item):
    if item.name in SLOW:
        item.add_marker(pytest.mark.slow)
