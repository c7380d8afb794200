"""Seeded calls of every public solver on extreme input. ``make fuzz`` runs them under sanitizers.

``inputs`` draws the data, ``calls`` the solver and its options, and ``judge`` recomputes what comes
back. ``python -m fuzz [COUNT] [FIRST_SEED]``, with ``tests`` on the path, runs them in processes.
"""
