"""What the two leaderboards share."""

import pandas as pd


def update(path, rows, order):
    """Put the rows in place of those that the file has for the same policies."""
    table = pd.read_csv(path) if path.exists() else rows
    table = pd.concat([table[table["policy"].isin(set(order) - set(rows["policy"]))], rows])
    table = table.sort_values(
        "policy", key=lambda names: names.map(list(order).index), kind="stable"
    )
    table.to_csv(path, index=False, float_format="%.5g")


def margin_text(score, margin):
    return f"{score:.3f} ± {max(margin, 0.001):.3f}"
