"""Writes the manual's tables of parameters and of refusals from the code's own."""

from collections import defaultdict

from baselines.core.features import SUPPORT
from baselines.core.policies import POLICIES
from benchmarks.measuring import DOCS, markdown, put_between_marks
from qswitch_gym.switch.parameters import PARAMETERS, REQUIRED, feature_defaults


def parameters_text():
    rows = [
        [
            f"`{row.name}`",
            row.scope,
            "required" if row.default is REQUIRED else f"`{row.default!r}`",
            f"`{row.unit.key}`" if row.unit else "",
        ]
        for row in PARAMETERS.values()
    ]
    return markdown(["parameter", "a value for each", "default", "in hardware units"], rows)


def refusals_text():
    features = {*feature_defaults(), "groups"}
    parts_by_support = defaultdict(list)
    policies = {f"the policy {name}": row.support for name, row in POLICIES.items()}
    for part, support in (SUPPORT | policies).items():
        if support.features != features:
            parts_by_support[support].append(part)
    rows = [
        [
            ", ".join(parts),
            ", ".join(f"`{name}`" for name in sorted(features - support.features)),
            support.why_not_more,
        ]
        for support, parts in parts_by_support.items()
    ]
    return markdown(["part", "refuses", "because"], rows)


TABLES = {
    ("reference.md", "parameters"): parameters_text,
    ("limits.md", "refusals"): refusals_text,
}


def publish():
    for (page, mark), text_of in TABLES.items():
        put_between_marks(DOCS / page, mark, text_of())


if __name__ == "__main__":
    publish()
