"""What a graph agent says on a switch that is far slower than those it trained on."""

from qswitch_gym import Switch
from qswitch_gym.support.errors import warn
from qswitch_gym.switch.derived import quickest_edge_gain

_SLOWEST = 0.02  # entanglements in a slot, at the slower node of the quickest edge


def caveat_if_slow(switch: Switch) -> str:
    """Warn, and return the same words; or nothing, if the switch is quick enough."""
    if not 0 < quickest_edge_gain(switch) < _SLOWEST:
        return ""
    caveat = (
        "this agent trained where a node gains an entanglement every few slots, and may carry far "
        "less here than in a longer slot; priced does not depend on the slot"
    )
    warn(f"{switch.name}: {caveat}")
    return caveat
