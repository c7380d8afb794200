"""The solvers, their shared result and their checks. Private: import from the top level."""
