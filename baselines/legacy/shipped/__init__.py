"""The older agents that come with the package, each in a folder beside this file."""

from pathlib import Path

from qswitch_gym import Switch

from ...learned.agents import Agent, load_agent
from ...learned.shipped import trained_for

FOLDER = Path(__file__).parent


def afterstate(switch: Switch) -> Agent:
    return trained_for(switch, "afterstate", FOLDER)


def graph_ppo(switch: Switch) -> Agent:
    return load_agent(FOLDER / "graph", switch)


def graph_pi(switch: Switch) -> Agent:
    return load_agent(FOLDER / "graph-pi", switch)


def graph_es(switch: Switch) -> Agent:
    return load_agent(FOLDER / "graph-es", switch)
