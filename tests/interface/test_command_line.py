"""The contract that scripts rely on: options, JSON, exit status, and what goes to which stream."""

import inspect
import os
import subprocess
import sys

import pytest
import typer

import circuitlang
from circuitlang._cli.application import build_application

COMMANDS = typer.main.get_command(build_application()).commands
PRESENTATION = {"file", "json", "plot", "latex", "output", "csv"}


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], stderr=subprocess.PIPE, text=True, **options)


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - {"examples", "lsp"}))
def test_a_command_has_the_options_of_its_function(name):
    function = circuitlang.import_ if name == "import" else getattr(circuitlang, name)
    keywords = inspect.signature(function).parameters.keys() - {"model", "progress"}
    assert {parameter.name for parameter in COMMANDS[name].params} - PRESENTATION == keywords - PRESENTATION


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"lark", "rich"}),
        (["verify", "--help"], {"lark", "rich"}),
        (["check", "logistic"], set()),
    ],
)
def test_light_commands_do_without_the_heavy_libraries(arguments, unwanted):
    done = python("-X", "importtime", "-m", "circuitlang", *arguments, stdout=subprocess.DEVNULL, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "sympy", "matplotlib", *unwanted}


def test_simulate_prints_si_numbers(cli, decay):
    done = cli("simulate decay.circ --at '2 ms' --set 'tau=2 ms' --seed 1 --jobs 1 --json")
    assert (done.status, done.err, done.json["t"]) == (0, "", [0.002])
    assert done.json["values"]["x"] == pytest.approx([0.000367879], rel=1e-4)


def test_reach_prints_one_more_time_than_bounds(cli, decay):
    tube = cli("reach decay.circ --tolerance 0.2 --json").json
    assert len(tube["t"]) - 1 == len(tube["lower"]["x"]) == len(tube["upper"]["twice"])
    assert tube["final"].keys() == {"x", "twice", "last"}


def test_verify_exits_with_its_verdict(cli, decay):
    proved, refuted = cli("verify decay.circ --property positive"), cli("verify decay.circ")
    assert (proved.status, refuted.status) == (0, 1)
    assert "proved" in proved.out
    assert "replay: circuitlang simulate decay.circ --set tau=0.00" in refuted.out


def test_a_replay_keeps_the_options_and_survives_the_shell(cli, pair):
    pair.rename("my pair's.circ")
    done = cli(
        """verify "my pair's.circ" --property follows --set "touch.amplitude in [15 pA, 25 pA]" --json"""
    )
    replayed = cli(f"{done.json['results'][0]['replay']} --json").json
    assert (replayed["properties"], replayed["notes"]) == ({"follows": False}, [])


def test_a_blow_up_is_unknown_in_every_command(cli, blow_up):
    verified, bounded = cli("verify blow_up.circ --json"), cli("reach blow_up.circ --json --plot tube.png")
    simulated = cli("simulate blow_up.circ")
    assert (verified.status, bounded.status, simulated.status) == (3, 3, 3)
    assert verified.json["results"][0]["reason"]
    assert bounded.json["final"]["x"] == [None, None]
    assert (simulated.out, simulated.err[:6]) == ("", "error:")


def test_running_out_of_time_is_unknown(cli, decay):
    done = cli("verify decay.circ --property positive --timeout 1e-9 --json")
    assert (done.status, done.json["results"][0]["verdict"]) == (3, "unknown")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check decy.circ", "did you mean decay.circ?"),
        ("check tap_withdrawl", "did you mean tap_withdrawal?"),
        ("check nowhere/a.circ", "nowhere/a.circ"),
        ("check .", "cannot read ."),
        ("check tap_withdrawal --scenario sensor", "did you mean sensors?"),
        ("check tap_withdrawal --ablation no_plm", "did you mean no_PLM?"),
        ("show tap_withdrawal --ablate ALM,AVX", "no neuron AVX"),
        ("show decay.circ --part rates", "no part rates"),
        ("show decay.circ --by x", "no parameter x; choose from tau"),
        ("show decay.circ --latex --json", "choose one"),
        ("verify decay.circ --property positve", "did you mean positive?"),
        ("verify decay.circ --property ''", "no property name"),
        ("verify decay.circ --set tau", "cannot read the setting"),
        ("verify decay.circ --set 'tau=1 mV'", "cannot set"),
        ("verify decay.circ --backend gpu", "choose native or numpy"),
        ("verify decay.circ --jobs 0", "at least 1"),
        ("verify decay.circ --jobs many", "--jobs"),
        ("verify decay.circ --timeout nan", "positive number"),
        ("reach decay.circ --tolerance -1", "positive fraction"),
        ("reach decay.circ --variable y", "no variable y"),
        ("reach decay.circ --plot tube.txt", ".png, .svg or .pdf"),
        ("reach decay.circ --plot nowhere/tube.png", "there is no folder"),
        ("simulate decay.circ --at 3", "a bare number is in seconds"),
        ("simulate decay.circ --at '3 mV'", 'write it like the horizon, "4 ms"'),
        ("simulate decay.circ --at 1e999999999", "cannot read the time"),
        ("simulate decay.circ --at -1ms", "not between 0 and the horizon"),
        ("simulate decay.circ --at '1 ms; x'", "cannot read the time"),
        ("screen decay.circ --over parameters --csv decay.circ", "an input of this command"),
        ("export decay.circ --to dot -o ./decay.circ", "an input of this command"),
        ("export decay.circ --to dot -o -", "give a file name"),
        ("map decay.circ --method euclid", "did you mean euclidean?"),
        ("examples logistc", "did you mean logistic?"),
        ("examples logistic -o decay.circ", "exists already"),
    ],
)
def test_bad_input_is_explained(cli, decay, line, message):
    done = cli(line)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_check_reports_every_error_with_its_place(cli, decay):
    decay.write_text(decay.read_text().replace("-x / tau", "-y / tau").replace("2 * x", "2 * z"))
    done = cli("check decay.circ")
    assert (done.status, done.out) == (2, "")
    assert [line[:12] for line in done.err.splitlines() if ": error: " in line] == [
        "decay.circ:4",
        "decay.circ:6",
    ]


def test_warnings_go_to_standard_error(cli, decay):
    decay.write_text(decay.read_text() + "property early: x > 0 mV\n")
    done = cli("check decay.circ --json")
    assert (done.status, done.err[:14], done.err.count("warning")) == (0, "decay.circ:10:", 1)
    assert [warning["line"] for warning in done.json["warnings"]] == [10]


def test_an_example_can_be_listed_printed_and_copied(cli, tmp_path):
    assert "tap_withdrawal" in cli("examples").out
    assert cli("examples logistic -o mine.circ").status == 0
    assert (tmp_path / "mine.circ").read_text() == cli("examples logistic").out


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [(KeyboardInterrupt(), 130, "interrupted"), (KeyError("x"), 70, "internal error: KeyError")],
)
def test_no_failure_looks_like_a_verdict(cli, monkeypatch, failure, status, message):
    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(circuitlang, "verify", fail)
    done = cli("verify logistic")
    assert (done.status, done.err[: len(message)]) == (status, message)
    assert "Traceback" not in done.err


def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    done = python("-m", "circuitlang", "examples", stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, "")
