"""Checked model to a system of ODEs in SymPy."""
