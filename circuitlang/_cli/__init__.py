"""The command line: one module for each command, each a thin layer over the public function."""

import os


def main() -> None:
    # Our threads already fill the cores, and starting a BLAS pool only slows the import of NumPy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from circuitlang._cli.application import build_application

    build_application()(prog_name="circuitlang")
