"""Work that is shared between threads."""

import pytest

from circuitlang._engine.system import blas
from circuitlang._engine.system.control import Control


def test_openblas_has_one_thread_while_ours_run_and_then_its_own_again():
    if not (found := blas._library()):
        pytest.skip("NumPy is not built on OpenBLAS")
    library, name = found
    threads, set_threads = library[name.format("get")], library[name.format("set")]
    before, control = threads(), Control(jobs=2)
    set_threads(2)
    try:
        nested = control.map(lambda _: [*control.map(lambda _: threads(), [0, 1]), threads()], [0, 1])
        assert nested == [[1, 1, 1]] * 2
        with pytest.raises(ZeroDivisionError):
            control.map(lambda k: 1 / k, [0, 1])
        assert threads() == 2
    finally:
        set_threads(before)
