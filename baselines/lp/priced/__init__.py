"""``lp-priced``: one step of policy improvement on Algorithm I, which keeps its proof."""
