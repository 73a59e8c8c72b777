"""Figures. Import a module that draws only when drawing, since Matplotlib is slow to load."""
