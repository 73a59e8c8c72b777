"""`verify --solver dreach`, against a stand-in that leaves the files that dReach leaves."""

import pytest

import circuitlang

MODEL = circuitlang.loads(
    """model m
    param k in [1, 2]
    state x = 0
    stimulus u: 1 from 1 to 2
    x' = k*u
    horizon 3
    property bounded: always x < 5
    property late: x at 3 > 0.5
    property nested: always [0, 1] eventually [0, 1] x > 0"""
)
EACH_DEPTH = 'for k in $(seq $2 $4); do echo "{}" > model_${{k}}_0.output; done'
UNSAT, SAT = EACH_DEPTH.format("unsat"), EACH_DEPTH.format("delta-sat with delta = 0.001")


@pytest.fixture
def outcome(tmp_path, monkeypatch):
    def run(script, name, **options):
        program = tmp_path / "dReach"
        program.write_text(f'#!/bin/sh\n{script}\necho "all of them are unsat."\n')
        program.chmod(0o755)
        monkeypatch.setenv("CIRCUITLANG_DREACH", str(program))
        return circuitlang.verify(MODEL, property=name, solver="dreach", **options).results[0]

    return run


def test_only_unsat_decides(outcome):
    assert outcome(UNSAT, "bounded").verdict == "proved"
    assert outcome(UNSAT, "late").counterexample == {"k": 1.5}
    assert outcome(f"if grep -q violation $5; then {UNSAT}; else {SAT}; fi", "late").verdict == "proved"
    for name in ("bounded", "late"):
        undecided = outcome(SAT, name)
        assert undecided.verdict == "unknown"
        assert "delta-sat" in undecided.reason


@pytest.mark.parametrize(
    "script",
    [
        "true",
        EACH_DEPTH.format(""),
        EACH_DEPTH.format("terminate called after throwing an instance"),
        f"{UNSAT}; rm model_1_0.output",
        f"{UNSAT}; echo 'error: unsat' > model_2_0.output",
        f"{UNSAT}; exit 1",
    ],
)
def test_a_failure_is_never_unsat(outcome, script):
    failed = outcome(script, "bounded")
    assert failed.verdict == "unknown"
    assert "dReach failed" in failed.reason


def test_the_timeout_stops_the_solver(outcome):
    assert "the time ran out" in outcome("sleep 600", "bounded", timeout=0.2).reason


def test_an_inexpressible_property_is_refused(outcome):
    with pytest.raises(circuitlang.ModelError, match=r":9:.*nested"):
        outcome(UNSAT, "nested")


def test_a_missing_dreach_is_reported(cli, monkeypatch):
    monkeypatch.setenv("CIRCUITLANG_DREACH", "./absent")
    done = cli("verify vanderpol --solver dreach")
    assert done.status == 2
    assert "dReach is not installed" in done.err
