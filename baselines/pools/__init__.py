"""Ways to allot shared memories by looking ahead, which several policies use."""
