"""Drawing. Each function takes numbers and an optional Axes, and returns the Axes."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._types import Array, Floats, Label
from .._util import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

Branch = tuple[str, list["Branch"]]


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """Return the given axes, or those of a new figure."""
    if ax is not None:
        return ax
    return import_extra("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]


def text(label: Label) -> str:
    """Keep matplotlib from reading a label such as "$5 to $10" as mathematics."""
    label = str(label)
    return label.replace("$", r"\$") if label.count("$") > 1 else label


def _labels(index: pd.Index) -> list[str]:
    return [text(", ".join(map(str, key)) if isinstance(key, tuple) else key) for key in index]


def intervals(table: pd.DataFrame, title: str, label: str, ax: Axes | None) -> Axes:
    """Dots and whiskers; an arrow marks an unbounded side."""
    ax = axes(ax, (6.4, 1.4 + 0.3 * len(table)))
    values, y = table[["estimate", "ci_lower", "ci_upper"]].to_numpy(), np.arange(len(table))
    finite = values[np.isfinite(values)]
    margin = 0.1 * (np.ptp(finite) or 1.0)
    low, high = np.clip(values[:, 1:], finite.min() - margin, finite.max() + margin).T
    ax.hlines(y, low, high, color="C0")
    ax.plot(values[:, 0], y, "o", color="C0")
    for ends, column, marker in [(low, 1, "<"), (high, 2, ">")]:
        unbounded = np.isinf(values[:, column])
        ax.plot(ends[unbounded], y[unbounded], marker, color="C0")
    if finite.min() < 0 < finite.max():
        ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.set_yticks(y, _labels(table.index))
    names = ", ".join(str(name) for name in table.index.names if name is not None)
    ax.set(title=text(title), xlabel=f"estimate and {label}", ylabel=text(names))
    ax.set_ylim(len(y) - 0.5, -0.5)
    return ax


def _heat(ax: Axes, table: pd.DataFrame, texts: Array, **colours: Any) -> AxesImage:
    values = table.to_numpy(float)
    image = ax.imshow(values, aspect="auto", **colours)
    for (i, j), cell in np.ndenumerate(texts) if table.size <= 150 else []:
        dark = np.mean(image.to_rgba(values[i, j])[:3]) < 0.5 and not np.isnan(values[i, j])
        colour = "white" if dark else "black"
        ax.text(j, i, cell, ha="center", va="center", fontsize=9, color=colour)
    ax.set_xticks(range(table.shape[1]), _labels(table.columns))
    ax.set_yticks(range(table.shape[0]), _labels(table.index))
    return image


def matrix(table: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    """A heat map with the last level of the index across, and standard errors in brackets."""
    ax = axes(ax)
    down = table.index.droplevel(-1)  # type: ignore[arg-type]
    across = table.index.get_level_values(-1)
    rows, columns = down.unique(), across.unique()
    row, column = rows.get_indexer(down), columns.get_indexer(across)
    flat = rows.nlevels == 1
    order = np.argsort(rows.get_indexer(columns), kind="stable") if flat else slice(None)
    values = np.full((len(rows), len(columns)), np.nan)
    texts = np.full(values.shape, "", dtype=object)
    values[row, column] = table["estimate"]
    texts[row, column] = [
        f"{cell.estimate:.3g}" + (f"\n({cell.se:.2g})" if "se" in table else "")
        for cell in table.itertuples()
    ]
    reach = np.nanmax(np.abs(values))
    shown = pd.DataFrame(values[:, order], rows, columns[order])
    image = _heat(ax, shown, texts[:, order], cmap="RdBu", vmin=-reach, vmax=reach)
    ax.figure.colorbar(image, ax=ax)
    names = [str(name) for name in table.index.names]
    ax.set(title=text(title), xlabel=text(names[-1]), ylabel=text(", ".join(names[:-1])))
    return ax


def success(counts: pd.DataFrame, index: float, ax: Axes | None) -> Axes:
    """The success table, shaded by each cell's part of its row."""
    ax = axes(ax)
    texts = np.vectorize("{:,.1f}".format)(counts.to_numpy())
    image = _heat(ax, counts.div(counts.sum(axis=1), axis=0), texts, cmap="Blues", vmin=0, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="part of the observed choices")
    ax.set(title=f"Prediction success, index {index:.3f}", xlabel="predicted", ylabel="observed")
    return ax


def curves(tables: Mapping[Label, pd.DataFrame], xlabel: str, ylabel: str, ax: Axes | None) -> Axes:
    """One line with its band for each table, whose index holds the horizontal values."""
    ax = axes(ax)
    for number, (label, table) in enumerate(tables.items()):
        banded, colour = "ci_lower" in table, f"C{number}"
        if table.index.dtype.kind in "iuf":
            ax.plot(table.index, table["estimate"], label=text(label), color=colour)
            if banded:
                limits = table["ci_lower"], table["ci_upper"]
                ax.fill_between(table.index, *limits, alpha=0.2, color=colour, linewidth=0)
        else:
            x = np.arange(len(table)) + 0.08 * (number - (len(tables) - 1) / 2)
            ax.plot(x, table["estimate"], "o", label=text(label), color=colour)
            if banded:
                ax.vlines(x, table["ci_lower"], table["ci_upper"], color=colour)
            ax.set_xticks(np.arange(len(table)), _labels(table.index))
    ax.set(xlabel=text(xlabel), ylabel=text(ylabel))
    ax.legend(frameon=False)
    return ax


def calibration(prob: Floats, chosen: Floats, weight: Floats, bins: int, ax: Axes | None) -> Axes:
    """Observed frequencies against predicted ones, in bins of equal weight."""
    ax = axes(ax, (4.8, 4.6))
    order = np.argsort(prob)
    prob, chosen, weight = prob[order], chosen[order], weight[order]
    rank = np.floor(bins * (np.cumsum(weight) - weight) / weight.sum())
    cell = np.unique(rank, return_inverse=True)[1]
    total = np.bincount(cell, weight)
    expected, observed = np.bincount(cell, weight * prob) / total, np.bincount(cell, chosen) / total
    half = 1.96 * np.sqrt(expected * (1 - expected) / total)
    ax.plot([0, 1], [0, 1], color="0.6", linewidth=0.8)
    low, high = expected - half, expected + half
    ax.vlines(expected, low, high, color="0.6", label="95% range if calibrated")
    ax.plot(expected, observed, "o", label="observed")
    ax.set(title="Calibration", xlabel="predicted probability", ylabel="observed frequency")
    ax.legend(frameon=False)
    return ax


def simplex(
    labels: pd.Index,
    ratios: Floats,
    shape: Floats,
    boxes: Mapping[str, Floats],
    alpha: float,
    ax: Axes | None,
) -> Axes:
    """Joint regions for three probabilities; `shape` is the log-ratios' ellipse."""
    ax = axes(ax, (5.6, 5.0))
    corners = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, np.sqrt(3) / 2]])
    ax.fill(*corners.T, fill=False, color="0.3")
    for label, corner, side in zip(labels, corners, ["top", "top", "bottom"], strict=True):
        ax.annotate(text(label), corner, (0, 5 if side == "bottom" else -5),
                    textcoords="offset points", ha="center", va=side)  # fmt: skip

    def place(points: Floats) -> Floats:
        return (special.softmax(np.pad(points, [(0, 0), (0, 1)]), axis=1) @ corners).T

    values, vectors = np.linalg.eigh(shape)
    angle = np.linspace(0, 2 * np.pi, 200)
    ring = np.column_stack([np.cos(angle), np.sin(angle)]) * np.sqrt(values.clip(0)) @ vectors.T
    ax.fill(*place(ratios + ring), alpha=0.35, color="C0", label="chi-square region")
    for (label, box), colour, style in zip(boxes.items(), ["C1", "C2"], ["--", "-"], strict=True):
        outline = (_box_corners(box) @ corners).T
        ax.fill(*outline, fill=False, color=colour, linestyle=style, label=label)
    ax.plot(*place(ratios[None]), "k.", label="estimate")
    ax.set_title(f"Joint {1 - alpha:.0%} regions", pad=16)
    ax.set_aspect("equal")
    ax.axis("off")
    ax.legend(frameon=False, loc="upper right", fontsize=8)
    return ax


def _box_corners(box: Floats) -> Floats:
    """The corners, in order, of the polygon in which a box meets the plane of sum 1."""
    points = []
    for i, j, k in permutations(range(3)):
        for first, second in [(0, 1), (0, 0), (1, 1)]:
            point = np.zeros(3)
            point[[i, j]] = box[i, first], box[j, second]
            point[k] = 1 - point.sum()
            if box[k, 0] - 1e-12 <= point[k] <= box[k, 1] + 1e-12:
                points.append(point)
    offset = np.array(points) - np.mean(points, axis=0)
    return np.array(points)[np.argsort(np.arctan2(offset[:, 0], offset[:, 1]))]


def tree(branches: list[Branch], ax: Axes | None) -> Axes:
    """A tree, from left to right. Each branch is (label, branches)."""
    spots: list[tuple[str, int, float, bool]] = []
    edges: list[list[tuple[int, float]]] = []

    def place(label: str, members: list[Branch], depth: int) -> float:
        below = [place(name, lower, depth + 1) for name, lower in members]
        y = float(np.mean(below)) if below else float(sum(spot[3] for spot in spots))
        edges.extend([(depth, y), (depth + 1, lower)] for lower in below)
        spots.append((label, depth, y, not below))
        return y

    place("root", branches, 0)
    leaves, depth = sum(spot[3] for spot in spots), max(spot[1] for spot in spots)
    ax = axes(ax, (1.5 + 1.8 * depth, 0.8 + 0.55 * leaves))
    for edge in edges:
        ax.plot(*zip(*edge, strict=True), color="0.6", zorder=1)
    for label, x, y, leaf in spots:
        box = {"boxstyle": "round", "facecolor": "white" if leaf else "#dbe9f6", "edgecolor": "0.4"}
        lines = text(label).replace(" (", "\n(")
        ax.text(x, y, lines, ha="center", va="center", fontsize=9, bbox=box)
    ax.set(xlim=(-0.4, depth + 0.4), ylim=(leaves - 0.4, -0.6))
    ax.axis("off")
    return ax


def densities(curves: Mapping[str, tuple[Floats, Floats]], xlabel: str, ax: Any) -> Any:
    """A panel for each density, since their units differ; or all on one given Axes."""
    if ax is None:
        across = min(max(len(curves), 1), 3)
        down = -(-max(len(curves), 1) // across)
        pyplot = import_extra("matplotlib.pyplot", "plot")
        figure = pyplot.figure(figsize=(3.4 * across, 2.8 * down), layout="constrained")
        panels = [figure.add_subplot(down, across, k + 1) for k in range(max(len(curves), 1))]
        ax = panels[0] if len(panels) == 1 else np.array(panels)
    for panel, (name, (x, y)) in zip(np.resize(ax, len(curves)), curves.items(), strict=True):
        (line,) = panel.plot(x, y, label=text(name))
        panel.fill_between(x, y, alpha=0.2, color=line.get_color())
        if x[0] < 0 < x[-1]:
            panel.axvline(0, color="0.6", linewidth=0.8)
        panel.set(xlabel=text(xlabel), ylabel="density")
        if np.size(ax) < len(curves):
            panel.legend(frameon=False)
        else:
            panel.set_title(text(name))
    return ax
