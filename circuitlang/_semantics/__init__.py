"""Syntax tree to a checked model: names and units."""
