"""Analyses of one system: compile it, run the engine, return plain data."""
