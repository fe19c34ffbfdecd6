"""The agents that come with the package, each in a folder beside this file."""

from pathlib import Path

from qswitch_gym import Switch
from qswitch_gym.switch.parameters import feature_defaults

from ...support.failures import UnavailableError
from ...support.storage import switch_record
from ..agents import Agent, load_agent, read_description

FOLDER = Path(__file__).parent
GENERALIST = FOLDER / "generalist"
_HARDWARE = ("edges", "entanglement_rate", "decoherence", "buffer_size", *feature_defaults())


def generalist(switch: Switch) -> Agent:
    """The one agent for every switch."""
    return load_agent(GENERALIST, switch)


def ppo(switch: Switch) -> Agent:
    """The agent that was trained on this hardware."""
    return _trained_for(switch, "ppo")


def dqn(switch: Switch) -> Agent:
    return _trained_for(switch, "dqn")


def _trained_for(switch: Switch, algorithm: str) -> Agent:
    """Agents are found by hardware, so a scenario keeps its agent at any load or name."""
    wanted = switch_record(switch)
    for folder in sorted(FOLDER.glob(f"*-{algorithm}")):
        trained = read_description(folder)["switch"]
        if all(trained.get(key) == wanted.get(key) for key in _HARDWARE):
            return load_agent(folder, switch)
    raise UnavailableError(
        f"no {algorithm} agent ships for {switch.name}; "
        f"pass the folder from `qswitch train SCENARIO --algo {algorithm}`, or use generalist"
    )
