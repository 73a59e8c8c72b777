"""Reads a .drh or SReach file with dReach's rounding, and follows one run, independently of the exporter."""

import math
import re
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sin", "cos", "tan", "tanh")} | {"abs": abs}
KEYWORDS = {*FUNCTIONS, "mode", "invt", "flow", "jump", "init", "goal", "and", "or", "not", "min", "max"}
NUMBER = r"(?<![\w.])\d+\.?\d*(?:e[-+]?\d+)?"
NAME = r"(?<![\w.])[A-Za-z]\w*"
DRAW = re.compile(r"^([UN])\(([\d.]+), ([\d.]+)\) (\w+);$", re.MULTILINE)
MODE = re.compile(r"\{ mode (\d+);(?: invt: \((\w+) <= (.*?)\);)? flow:(.*?) jump:(.*?) \}")
SLACK = 1e-9


def evaluator(expression):
    rounded = re.sub(NUMBER, lambda number: repr(round(float(f"{float(number[0]):.6g}"), 16)), expression)
    source = re.sub(NAME, lambda name: name[0] if name[0] in FUNCTIONS else f"v['{name[0]}']", rounded)
    code = compile(source.strip().replace("^", "**"), "expression", "eval")
    return lambda values: eval(code, {**FUNCTIONS, "v": values})


def groups(text):
    """The outermost bracketed parts."""
    depth = 0
    for place, character in enumerate(text):
        if character == "(" and not depth:
            start = place
        depth += (character == "(") - (character == ")")
        if character == ")" and not depth:
            yield text[start : place + 1]


def atoms(conjunction):
    parts = groups(conjunction[1:-1]) if conjunction.startswith("(and ") else [conjunction]
    return [re.fullmatch(r"\((.*) ([<>]=?|=) (.*)\)", part).groups() for part in parts]


def predicate(formula):
    if connective := re.match(r"\((and|or) ", formula):
        parts = [predicate(part) for part in groups(formula[1:-1])]
        return lambda values: (all if connective[1] == "and" else any)(part(values) for part in parts)
    [(left, relation, right)] = atoms(formula)
    gap = evaluator(f"({left}) - ({right})")
    test = {
        "=": lambda x: abs(x) <= SLACK,
        "<": lambda x: x < -SLACK,
        ">": lambda x: x > SLACK,
        "<=": lambda x: x <= SLACK,
        ">=": lambda x: x >= -SLACK,
    }[relation]
    return lambda values: test(gap(values))


@dataclass
class Run:
    reached: bool
    values: dict


class Automaton:
    def __init__(self, text, samples=()):
        """`samples` stand for SReach's draws, in order. By default each is its mean."""
        assert text.isascii()
        self.draws = [(law, float(a), float(b), name) for law, a, b, name in DRAW.findall(text)]
        text = DRAW.sub("", text)
        samples = samples or [a if law == "N" else (a + b) / 2 for law, a, b, _ in self.draws]
        for (*_, name), sample in zip(self.draws, samples, strict=True):
            assert 1e-4 <= sample < 1e6
            assert text.count(name) == text.count(f" {name} ") == 1
            text = text.replace(name, f"{sample:.6g}")
        assert "/*" not in text
        text = " ".join(re.sub(r"//.*", "", text).split())
        head, modes, self.init, goals = re.fullmatch(
            r"(.*?) (\{.*\}) init: @1 (.*); goal:(.*)", text
        ).groups()
        self.constants, self.ranges = {}, {}
        for declaration in head.split(";")[:-1]:
            ends, name = re.fullmatch(rf" ?\[(.*)\] ({NAME})", declaration).groups()
            assert name not in {*KEYWORDS, *self.constants, *self.ranges}
            assert not name.startswith("time_")
            if "," in ends:
                self.ranges[name] = [round(evaluator(end)({}), 6) for end in ends.split(",")]
            else:
                self.constants[name] = evaluator(ends)({})
        self.longest = self.ranges.pop("time")[1]
        self.modes = MODE.findall(modes)
        assert [int(mode[0]) for mode in self.modes] == list(range(1, modes.count("{") + 1))
        self.goals = {int(mode): predicate(goal) for mode, goal in re.findall(r"@(\d+) (.*?);", goals)}

    def start(self, chosen):
        values, conditions = {**self.constants, **chosen}, atoms(self.init)
        for name, relation, side in conditions:
            if relation == "=":
                values[name] = evaluator(side)(values)
            elif name not in values:
                values[name] = np.mean([evaluator(end)({}) for other, _, end in conditions if other == name])
        assert predicate(self.init)(values)
        return values

    def run(self, **chosen):
        values = self.start(chosen)
        for jumps, (_, clock, limit, flow, jump) in enumerate(self.modes):
            guard, _, reset = re.sub(r" @\d+ ", "", jump.strip(" ;")).partition(" ==>")
            goal, may_jump = self.goals.get(jumps + 1), predicate(guard) if guard else None
            stay = min(evaluator(limit)({}) - values[clock], self.longest) if clock else 0
            for now in self.follow(flow, values, stay):
                assert all(
                    low - SLACK <= now[name] <= high + SLACK for name, (low, high) in self.ranges.items()
                )
                if goal and goal(now):
                    return Run(True, now)
                if may_jump and may_jump(now):
                    break
            if not guard:
                break
            assert may_jump(now)
            assigned = {name.removesuffix("'"): evaluator(side)(now) for name, _, side in atoms(reset)}
            assert assigned.keys() == self.ranges.keys()
            values = now | assigned
        return Run(False, now)

    def follow(self, flow, values, stay):
        equations = dict(re.findall(r"d/dt\[(\w+)\] = (.*?);", flow))
        assert equations.keys() == self.ranges.keys()
        for rate in equations.values():
            if self.ranges.keys().isdisjoint(re.findall(NAME, rate)):
                assert evaluator(rate)(values) == float(f"{evaluator(rate)(values):.6g}")
        if stay < SLACK:
            return [values]
        rates = evaluator(f"[{', '.join(equations.values())}]")

        def at(x):
            return values | dict(zip(equations, x.tolist(), strict=True))

        first, times = [values[name] for name in equations], np.linspace(0, stay, 201)
        path = solve_ivp(lambda _, x: rates(at(x)), (0, stay), first, "LSODA", times, rtol=1e-10, atol=1e-12)
        return map(at, path.y.T)
