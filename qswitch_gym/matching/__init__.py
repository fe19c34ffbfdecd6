"""Which sets of edges are legal, and the heaviest of them."""
