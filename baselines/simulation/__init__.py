"""One policy on copies of one switch, slot by slot, with running totals."""
