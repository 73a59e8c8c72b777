"""The look that all figures share."""

from matplotlib.figure import Figure

from circuitlang._plots.saving import render_figure

# Paul Tol's "bright" and "muted" colours, which stay distinct under the common kinds of colour blindness.
PALETTE = (
    *("#4477aa", "#ee6677", "#228833", "#ccbb44", "#66ccee", "#aa3377"),
    *("#332288", "#44aa99", "#882255", "#999933", "#777777", "#000000"),
)


class _StandaloneFigure(Figure):
    """Shows itself in a notebook without pyplot, whose global state a library should leave alone."""

    def _repr_png_(self) -> bytes:
        return render_figure(self, "png")


def new_figure(title: str, width: float, height: float) -> Figure:
    """The size is in inches."""
    figure = _StandaloneFigure(figsize=(width, height), dpi=120, layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure
