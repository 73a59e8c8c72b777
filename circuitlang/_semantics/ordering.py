"""Visiting definitions after those that they use. Chains may be long, so nothing here recurses."""

from collections.abc import Callable, Iterator, Mapping

from circuitlang._syntax.faults import Fault
from circuitlang._syntax.source import Span


def cycle_fault(names: list[str], span: Span) -> Fault:
    chain = " -> ".join([*names[:8], *["..."] * (len(names) > 8), names[0]])
    message = f"{names[0]} is defined in terms of itself: {chain}"
    return Fault(span, "cycle", message, "give one of these a value of its own")


def dependencies_first(
    root: str,
    dependencies: Mapping[str, tuple[str, ...]],
    seen: set[str],
    on_cycle: Callable[[list[str]], None] | None = None,
) -> Iterator[str]:
    """`root` and the names that it rests on, leaving out those in `seen` and adding the rest to it."""
    if root in seen:
        return
    seen.add(root)
    path = {root: iter(dependencies.get(root, ()))}
    while path:
        name = next(reversed(path))
        used = next(path[name], None)
        if used is None:
            path.popitem()
            yield name
        elif used not in seen:
            seen.add(used)
            path[used] = iter(dependencies.get(used, ()))
        elif used in path and on_cycle:
            names = list(path)
            on_cycle(names[names.index(used) :])
