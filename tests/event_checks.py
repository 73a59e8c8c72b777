"""What is read off tubes of the rotor, against its closed form. Each check returns its faults and its yield.

Formulas and measures are drawn at random over one compiled model, so that none needs a build of its own.
"""

import math
import random
import sys
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import pairwise, product

import numpy as np
from clock_checks import clocked_trace, points_in, proved_with_feedback, unequal_boxes, with_clock, with_jumps
from rotor import COMPARISONS, EVENTS, HORIZON, PULSES, Rotor, model_text
from soundness_checks import system_of

from circuitlang._analysis.preparation import prepare
from circuitlang._engine.arithmetic.space import space_of
from circuitlang._engine.judging.claims import Margins
from circuitlang._engine.judging.entries import Entries
from circuitlang._engine.judging.monitor import HOLDS, OPEN
from circuitlang._engine.judging.readings import Reader
from circuitlang._engine.judging.subdivision import subdivide
from circuitlang._engine.system import problem as planned
from circuitlang._engine.system.control import Control
from circuitlang._engine.system.formula import Always, And, Eventually, Fires, Not, Or, Positive, lookahead
from circuitlang._engine.system.grid import Schedule
from circuitlang._engine.tubes.fixed.error_bound import prove_tube
from circuitlang._engine.tubes.tube import Tube, trace_boxes

KINDS = ("locked", "lagging", "closed", "lost", "parts", "unlocked", "fixed")
_SLACK = 1e-10


@cache
def _problem(pulse, backend):
    text = model_text(pulse) + "let signal = x + kick; property often: count [0, 11] (rise) >= 4\n"
    text += f"property parts: always ({' or '.join([*COMPARISONS, *EVENTS])})\n"
    return prepare(system_of(text), backend, ["parts", "often"], ["signal"])


@dataclass
class Case:
    tube: Tube
    truths: list
    """Of a box, the monomials at one of its points, and that point's trajectory."""
    pulse: str

    @property
    def edges(self):
        return PULSES[self.pulse]


@cache
def case_of(kind, backend, seed=0):
    """The pulse of a "closed" tube ends at the horizon. Two boxes of a "lost" one end early."""
    pulse, generator = "last" if kind == "closed" else "inner", np.random.default_rng(seed)
    problem, locked = _problem(pulse, backend), kind not in ("unlocked", "fixed")
    shares = np.array([0.15, 0.03, 0.001]) * generator.uniform(0.5, 1, 3) * (1 if locked else 0.5)
    boxes = unequal_boxes(problem.plan.axes, shares)
    if kind == "fixed":
        with np.errstate(all="ignore"):
            schedule = Schedule(problem.plan, problem.plan.horizon, [])
            tube = prove_tube(trace_boxes(problem, space_of(2, 3), boxes, schedule, 1e-6, Control()), True)
    else:
        trace, rhythm = clocked_trace(problem, boxes, 3, locked, locked and kind != "closed", 1e-10)
        if kind == "lost":
            sizes = np.zeros((len(trace.timing), 3, 1, 1))
            sizes[generator.integers(len(sizes) // 4, len(sizes), 2), [0, 2]] = np.nan
            trace = with_jumps(trace, sizes)
        tube = proved_with_feedback(trace, rhythm)[0]
        if kind == "lagging":
            tube = _with_wrong_clock(tube, generator)
        if kind == "parts":
            parts = boxes.bisected(problem.plan.axes, np.zeros(3, int))[[0, 1, 4]]
            with np.errstate(invalid="ignore"):
                tube = tube.on_parts(parts, np.array([0, 0, 2]))
    truths = [
        (box, monomials, Rotor(pulse, **values))
        for box in range(len(boxes))
        for values, monomials in points_in(tube, box, generator)
    ]
    return Case(tube, truths, pulse)


def _with_wrong_clock(tube, generator):
    """The same claim, with the nodes' times moved and a drift that just makes up for it."""
    clock = tube.timing
    moving = clock.centre_times > clock.schedule.starts[clock.stretches, None]
    moving[-1] = False
    shifts, terms = generator.uniform(-0.003, 0.003, moving.shape) * moving, clock.terms.copy()
    terms[..., 0] += shifts
    drift, slip = clock.drift + abs(shifts), clock.slip + abs(np.diff(shifts, axis=0))
    return with_clock(tube, terms=terms, drift=drift, slip=slip)


def _random_time(generator, case, event):
    """Often one at which something happens, or nearly."""
    firings = generator.choice(case.truths)[2].times(event) or [1]
    offset = generator.choice([-1, 1]) * Fraction(1, 10 ** generator.randint(1, 7))
    special = generator.choice([0, HORIZON, *case.edges])
    times = [
        special,
        special + offset,
        generator.choice(firings) + offset,
        Fraction(generator.randint(0, 120), 10),
    ]
    return Fraction(min(max(generator.choice(times), 0), HORIZON))


def _random_measure(generator, case):
    """With the function that gives its value on a trajectory."""
    event, number, flag = generator.choice([*EVENTS]), generator.randint(1, 5), generator.random() < 0.5
    start, stop = sorted(_random_time(generator, case, event) for _ in range(2))
    whole, signal = (Fraction(0), Fraction(HORIZON)), case.tube.problem.plan.observables["signal"].program

    def gap(rotor):
        gaps = [b - a for a, b in pairwise(rotor.times(event, start, stop))]
        return (max if flag else min)(gaps, default=math.inf)

    def time(rotor):
        return [*rotor.times(event), *[math.inf] * number][number - 1]

    return generator.choice(
        [
            (planned.Count(event, start, stop), lambda rotor: len(rotor.times(event, start, stop))),
            (planned.Gap(event, start, stop, flag), gap),
            (planned.FiringTime(event, *whole, number), time),
            (
                planned.SampleAtFiring(event, *whole, number, signal),
                lambda rotor: math.nan if time(rotor) == math.inf else rotor.signal(time(rotor)),
            ),
            (planned.Extreme(signal, start, stop, flag), lambda rotor: rotor.extreme(start, stop, flag)),
            (planned.Measure(signal, stop), lambda rotor: rotor.signal(stop)),
            (planned.Measure(signal, start, stop), lambda rotor: rotor.integral(start, stop)),
        ]
    )


@np.errstate(all="ignore")
def check_measures(case, seed, count):
    """The values outside a bound or a polynomial; and for each kind, how many are pinned down to 0.01."""
    generator, reader, faults, sharp = random.Random(seed), Reader(case.tube), [], {}
    for _ in range(count):
        measure, exact = _random_measure(generator, case)
        value = reader._measure(measure)
        for box, monomials, rotor in case.truths:
            truth, low, high = float(exact(rotor)), value.bounds.low[box], value.bounds.high[box]
            error, rest = abs(value.polynomial.terms[box, 0] @ monomials - truth), value.polynomial.rest[box]
            if math.isnan(truth):
                wrong = not np.isnan([low, high, rest]).all()
            else:
                wrong = truth < low - _SLACK or truth > high + _SLACK or error > rest + _SLACK
            if wrong:
                faults.append((measure, box, truth, low, high, error, rest))
        sharp[type(measure)] = sharp.get(type(measure), 0) + int((value.polynomial.rest < 0.01).any())
    return faults, sharp


def _random_formula(generator, case, depth, room):
    """A function of one number, which moves the end of one of its windows by less than 1."""
    if depth == 0:
        leaf = generator.choice(
            [Positive(generator.randrange(len(COMPARISONS)), True), Fires(generator.choice([*EVENTS]))]
        )
        leaf = generator.choice([leaf, leaf, Not(leaf)])
        return lambda _: leaf
    if generator.random() < 0.3:
        parts = [
            _random_formula(generator, case, each, room) for each in (depth - 1, generator.randrange(depth))
        ]
        join = generator.choice([And, Or])
        return lambda shift: join((parts[0](shift), parts[1](0)))
    return _random_window(generator, case, depth, room)


def _random_window(generator, case, depth, room):
    operator = generator.choice([Always, Eventually])
    start = generator.choice([0, Fraction(generator.randint(0, 40), 10), case.edges[0]])
    stop = generator.choice(
        [start + Fraction(generator.randint(0, 25), 10), start, max(start, case.edges[1])]
    )
    moved = generator.choice(["start", "stop", "inner"] if depth > 1 else ["start", "stop"])
    needed = stop + (moved != "inner")
    if needed > room or generator.random() < 0.1:
        operand = _random_formula(generator, case, depth - 1, room)
        return lambda shift: operator(operand(shift))
    operand = _random_formula(generator, case, depth - 1, room - needed)
    if moved == "inner":
        return lambda shift: operator(operand(shift), Fraction(start), stop)
    if moved == "stop":
        return lambda shift: operator(operand(0), Fraction(start), stop + shift)
    return lambda shift: operator(operand(0), start + shift, stop + 1)


def _twins(generator, family, rotor):
    """Formulas on both sides of the shift at which a trajectory's verdict changes, if one is found."""
    low, high = Fraction(0), Fraction(1)
    first = rotor.satisfies(family(low))
    if first == rotor.satisfies(family(high)):
        return []
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if rotor.satisfies(family(middle)) == first else (low, middle)
    gaps = [0, Fraction(1, 10 ** generator.randint(1, 4))]
    return [family(shift) for gap in gaps for shift in (max(low - gap, 0), min(high + gap, 1))]


@np.errstate(all="ignore")
def check_formulas(case, seed, count, bisections=None):
    """The wrong verdicts, and the share of verdicts that are not open. Most formulas are near twins."""
    generator, reader, faults, verdicts = random.Random(seed), Reader(case.tube), [], []
    while len(verdicts) < count:
        family = _random_window(generator, case, generator.randint(1, 3), HORIZON)
        formulas = _twins(generator, family, generator.choice(case.truths)[2])
        for formula in formulas or [family(Fraction(0))] * (generator.random() < 0.3):
            assert lookahead(formula) <= HORIZON
            claim = replace(case.tube.problem.plan.claims["parts"], formula=formula)
            verdicts.append(found := Margins.on(reader, claim).verdicts(bisections))
            faults += [
                (formula, box, found[box])
                for box, _, rotor in case.truths
                if found[box] != OPEN and (found[box] == HOLDS) != rotor.satisfies(formula)
            ]
    return faults, np.mean(np.array(verdicts) != OPEN)


@np.errstate(all="ignore")
def check_pieces(case):
    """A count whose window ends at a firing within the first box, on the pieces of a map: the wrong ones,
    and the share of that box that is decided.
    """
    tube, plan = case.tube, case.tube.problem.plan
    stop = [rotor for box, _, rotor in case.truths if box == 0][-1].times("rise")[3]
    plan = replace(plan, measures=(replace(plan.measures[0], stop=stop),))
    tube = replace(tube, problem=replace(tube.problem, plan=plan))
    pieces = subdivide(tube, Margins.on(Reader(tube), plan.claims["often"]), np.arange(len(tube.boxes)))
    pieces, faults = pieces[pieces.verdicts != OPEN], []
    for corner in product((0, 1), repeat=2):
        for point, verdict in zip(
            pieces.parts.points(plan.axes, np.array(corner)), pieces.verdicts, strict=True
        ):
            rotor = Rotor(case.pulse, **{axis.name: x for axis, x in zip(plan.axes, point, strict=True)})
            faults += [(point, verdict)] * bool(
                (len(rotor.times("rise", 0, stop)) >= 4) != (verdict == HOLDS)
            )
    decided, whole = (
        boxes.shares(plan.axes).prod(axis=1).sum()
        for boxes in (pieces.parts[pieces.owners == 0], tube.boxes[:1])
    )
    return faults, decided / whole


@np.errstate(all="ignore")
def check_fixed_times(case):
    """The values outside the bounds that `reach` takes from a tube, and the narrowest box's widest bound."""
    entries = Entries(case.tube.problem.plan, ["x", "signal"])
    bounds, faults = entries.bounds(entries.read(case.tube)), []
    lows, highs = entries.over_time(bounds.low), entries.over_time(bounds.high)
    for box, _, rotor in case.truths:
        for share in (0, 0.37, 1 - 1e-9):
            times = entries.float_times[:-1] + share * np.diff(entries.float_times)
            values = np.column_stack([np.cos(rotor.phase(times)), [rotor.signal(time) for time in times]])
            faults += times[
                ((values < lows[box] - _SLACK) | (values > highs[box] + _SLACK)).any(axis=1)
            ].tolist()
        final, last = np.array([math.cos(rotor.phase(HORIZON)), rotor.signal(HORIZON)]), bounds[box, -2:]
        faults += [HORIZON] * int(((final < last.low - _SLACK) | (final > last.high + _SLACK)).any())
    return faults, (highs - lows)[-1].max()


if __name__ == "__main__":
    failed = False
    for seed in range(*map(int, sys.argv[1:])):
        kind = KINDS[seed % len(KINDS)]
        case = case_of.__wrapped__(kind, "numpy" if seed % 11 == 10 else "native", seed)
        outcomes = [check_measures(case, seed, 200), check_formulas(case, seed, 100), check_fixed_times(case)]
        outcomes += [check_pieces(case)] if kind != "parts" else []
        faults = [fault for found, _ in outcomes for fault in found]
        failed |= bool(faults)
        print(
            f"{kind} tube {seed}: {sum(outcomes[0][1].values())} of 200 measures are sharp, "
            f"{outcomes[1][1]:.0%} of verdicts decided, and {len(faults)} wrong",
            *faults[:3],
            flush=True,
        )
    sys.exit(int(failed))
