"""Wiring diagrams, in the conventions of Islam et al. (2016)."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Polygon, Rectangle, RegularPolygon
from numpy.typing import NDArray

from circuitlang._export.wiring import Link, Node, Wiring
from circuitlang._plots.canvas import PALETTE, new_figure
from circuitlang._plots.layout import ring_layout

Points = NDArray[np.float64]

_INK, _FADED, _ABLATED, _GAP = "#333333", "#e4e4e4", "#cc3311", PALETTE[0]
_MARKERS = {"sensory": ("s", "sensory"), "inter": ("o", "interneuron"), "motor": ("h", "motor")}
_MOST_NAMED_INSIDE = 24
_MOST_COUNTED = 150
_BOX = np.array([1.0, 0.72])
"""Half the sides of a sensory neuron, in radii."""
_ALONG = np.linspace(0, 1, 161)[:, None]


def plot_wiring(title: str, wirings: Mapping[str, Wiring]) -> Figure:
    """A panel for each ablation of one circuit."""
    first = next(iter(wirings.values()))
    columns = math.ceil(math.sqrt(len(wirings)))
    rows = math.ceil(len(wirings) / columns)
    side = min(max(4.0, 3.0 + 0.42 * len(first.nodes)), 14.0)
    figure = new_figure(title, side * columns + 0.6, side * rows + 0.9)
    places = ring_layout(first)
    for index, (name, wiring) in enumerate(wirings.items(), 1):
        axes = figure.add_subplot(rows, columns, index)
        axes.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), aspect="equal")
        axes.set_axis_off()
        if len(wirings) > 1:
            axes.set_title(name, parse_math=False)
        _Panel(axes, wiring, places, side).draw()
    if handles := _legend(wirings):
        figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


class _Panel:
    def __init__(self, axes: Axes, wiring: Wiring, places: Mapping[str, Points], inches: float) -> None:
        self.axes, self.wiring, self.places, self.shades = axes, wiring, places, wiring.shades
        self.radius = min(0.75 / inches, 0.2, 2.2 / len(places))
        self.points_per_unit = 72 * inches / 2.5
        self.boxes = {node.name for node in wiring.nodes if node.role == "sensory"}
        self.labels = [np.full(2, np.inf)]
        """Where the counts are, so far."""

    def draw(self) -> None:
        links = sorted(self.wiring.links, key=lambda link: not link.is_ablated)
        curves = [self._curve(link) for link in links]
        is_dense = len(links) > _MOST_COUNTED
        colours = [_FADED if link.is_ablated else _GAP if link.is_gap else _INK for link in links]
        lines = LineCollection(curves, colors=colours, linewidths=0.25 if is_dense else 0.9, zorder=1)
        lines.set_linestyle(["dashed" if link.is_gap else "solid" for link in links] or "solid")
        lines.set_alpha(0.4 if is_dense else 1)
        self.axes.add_collection(lines)
        for index, (link, colour) in enumerate(zip(links, colours, strict=True)):
            if not link.is_gap:
                self._arrowhead(link, curves[index], colour)
            if link.label and not link.is_ablated and not is_dense:
                self._count(link, curves[index], curves[:index] + curves[index + 1 :], colour)
        for node in self.wiring.nodes:
            self._node(node)

    def _curve(self, link: Link) -> Points:
        """From the edge of one neuron to that of the other. Arrows bend, so that two opposite ones part."""
        start, stop = self.places[link.sender], self.places[link.receiver]
        if link.sender == link.receiver:
            turn = math.atan2(-start[1], -start[0]) + 2 * np.pi * _ALONG
            curve = start * (1 + 1.1 * self.radius) + 0.6 * self.radius * np.hstack(
                [np.cos(turn), np.sin(turn)]
            )
        else:
            across = np.array([stop[1] - start[1], start[0] - stop[0]])
            bend = 0 if link.is_gap else 0.45 * self.radius / np.linalg.norm(across)
            curve = start + _ALONG * (stop - start) + 4 * _ALONG * (1 - _ALONG) * bend * across
        clear = self._is_outside(curve, link.sender) & self._is_outside(curve, link.receiver)
        return np.asarray(curve[clear] if clear.sum() > 1 else curve)

    def _is_outside(self, points: Points, neuron: str) -> NDArray[np.bool_]:
        offsets = (points - self.places[neuron]) / self.radius
        distances = abs(offsets / _BOX).max(axis=1) if neuron in self.boxes else np.hypot(*offsets.T)
        return np.asarray(distances > 1.03)

    def _arrowhead(self, link: Link, curve: Points, colour: str) -> None:
        heading = (curve[-1] - curve[-2]) / np.linalg.norm(curve[-1] - curve[-2]) * 0.36 * self.radius
        wing = 0.35 * np.array([heading[1], -heading[0]])
        fill = self.shades[link.polarity] if link.polarity and not link.is_ablated else colour
        corners = [curve[-1], curve[-1] - heading + wing, curve[-1] - heading - wing]
        self.axes.add_artist(Polygon(corners, facecolor=fill, edgecolor=colour, linewidth=0.5, zorder=2))

    def _count(self, link: Link, curve: Points, others: list[Points], colour: str) -> None:
        """On its line, where that is furthest from the other lines and counts."""
        spots = curve[len(curve) // 5 : len(curve) * 4 // 5 + 1 : 3]

        def room(points: Points) -> Points:
            return np.asarray(np.linalg.norm(spots[:, None] - points, axis=2).min(axis=1))

        clearance = np.minimum(
            room(np.vstack([*(other[::3] for other in others), self.labels[0]])),
            0.6 * room(np.array(self.labels)),
        )
        off_centre = abs(np.linspace(-1, 1, len(spots)))
        self.labels.append(spots[(np.minimum(clearance, 0.08) - 0.005 * off_centre).argmax()])
        x, y = self.labels[-1]
        box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
        self.axes.text(
            x, y, link.label, color=colour, fontsize=8, ha="center", va="center", bbox=box, zorder=3
        )

    def _node(self, node: Node) -> None:
        (x, y), radius = self.places[node.name], self.radius
        shape: Patch = Circle((x, y), radius)
        if node.role == "sensory":
            shape = Rectangle(self.places[node.name] - _BOX * radius, *(2 * _BOX * radius))
        elif node.role == "motor":
            shape = RegularPolygon((x, y), 6, radius=1.08 * radius)
        shape.set(
            facecolor=self.shades[node.polarity], edgecolor=_INK, linewidth=min(1.0, 30 * radius), zorder=4
        )
        ink = "white" if node.polarity == "excitatory" else "black"
        if node.is_ablated:
            shape.set(facecolor="white", edgecolor=_ABLATED, linestyle="dotted")
            ink, arm = _ABLATED, np.array([-0.7, 0.7]) * radius
            for slope in (1, -1):
                self.axes.plot(x + arm, y + slope * arm, color=_ABLATED, alpha=0.35, linewidth=1.5, zorder=5)
        self.axes.add_artist(shape)
        name = self.axes.text(x, y, node.name, ha="center", va="center", parse_math=False, zorder=6)
        size = radius * self.points_per_unit
        if len(self.places) <= _MOST_NAMED_INSIDE:
            name.set(color=ink, fontsize=min(11, 2.6 * size / max(len(node.name), 3)))
        else:
            name.set(position=(x * (1 + 1.5 * radius), y * (1 + 1.5 * radius)), fontsize=min(9, 2.4 * size))
            name.set(rotation=math.degrees(math.atan2(y, x)) + 180 * (x < 0), rotation_mode="anchor")
            name.set(ha="right" if x < 0 else "left", color=_ABLATED if node.is_ablated else "black")


def _legend(wirings: Mapping[str, Wiring]) -> list[Artist]:
    """Only what the diagram has."""
    first = next(iter(wirings.values()))

    def marker(shape: str, label: str, colour: str = _INK) -> Line2D:
        return Line2D(
            [], [], marker=shape, linestyle="", markersize=10, color=colour, fillstyle="none", label=label
        )

    roles = {node.role for node in first.nodes}
    polarities = {node.polarity for node in first.nodes} | {link.polarity for link in first.links}
    handles: list[Artist] = [marker(*entry) for role, entry in _MARKERS.items() if role in roles]
    handles += [
        Patch(facecolor=shade, edgecolor=_INK, label=name)
        for name, shade in first.shades.items()
        if name and name in polarities
    ]
    if any(link.label and not link.is_gap for link in first.links):
        handles.append(Line2D([], [], color=_INK, marker=">", linewidth=0.9, label="synapses"))
    if any(link.is_gap for link in first.links):
        handles.append(Line2D([], [], color=_GAP, linestyle="dashed", linewidth=0.9, label="gap junctions"))
    if any(node.is_ablated for wiring in wirings.values() for node in wiring.nodes):
        handles.append(marker("x", "ablated", _ABLATED))
    return handles
