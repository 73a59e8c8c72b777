"""A system as a file for another tool: dReach, SReach, ProbReach, Graphviz or plain NumPy."""
