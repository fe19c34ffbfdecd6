"""All that trains an agent. No folder below this one needs torch."""
