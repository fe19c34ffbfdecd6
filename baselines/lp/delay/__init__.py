"""A bound on how long each edge's requests wait, which any policy can keep under a guard.

The manual's page on proved waits has the proof. Read the files in this order: ``shadow``,
``waiting``, ``buffers``, ``plans`` and ``proof``. The guard is in ``baselines.simulation.guard``.
"""
