"""System of ODEs to runnable kernels, in NumPy or C."""
