"""A grid of verdicts: properties across, ablations down."""

from collections.abc import Mapping

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from circuitlang._plots.canvas import new_figure

_COLOURS = {"proved": "#ccddaa", "refuted": "#ffcccc", "unknown": "#dddddd"}


def plot_verdicts(title: str, verdicts: Mapping[tuple[str, str], str]) -> Figure:
    """The keys are (ablation, property)."""
    ablations = list(dict.fromkeys(ablation for ablation, _ in verdicts))
    properties = list(dict.fromkeys(name for _, name in verdicts))
    column_width = max(0.9, 0.09 * max(map(len, properties)))
    figure = new_figure(title, 2.8 + column_width * len(properties), 1.0 + 0.4 * len(ablations))
    axes = figure.add_subplot()
    for (ablation, name), verdict in verdicts.items():
        x, y = properties.index(name), ablations.index(ablation)
        axes.add_patch(Rectangle((x - 0.48, y - 0.46), 0.96, 0.92, facecolor=_COLOURS[verdict]))
        axes.text(x, y, verdict, ha="center", va="center")
    axes.set_xticks(range(len(properties)), properties)
    axes.set_yticks(range(len(ablations)), ablations)
    axes.set(xlim=(-0.5, len(properties) - 0.5), ylim=(len(ablations) - 0.5, -0.5))
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    return figure
