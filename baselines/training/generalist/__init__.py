"""The learner ``generalist``: policy iteration for one graph network on many switches at once.

A *critic* learns what each state is worth just after a choice. It then judges small variations of
the agent's choices, and the agent learns to make the better ones. Both start from random weights.

Read the files in this order: ``settings``, ``rewards``, ``afterstates``, ``allotments``,
``trials``, ``experience``, ``update`` and ``loop``. The agent itself is in
``baselines.learned.generalist``.
"""
