"""Draws latency against load as SVG, with a panel for each output of `matcher load --json`."""

# To draw docs/latency.svg, with the generator and the server on the same two cores, run this
# against `matcher serve --in-memory`, then into durable.json against one with `--data DIR`:
#
#   matcher load --duration 3 --server 127.0.0.1:50051 --json > memory.json
#
# Then:
#
#   python3 bench/plot_latency.py --panel "In memory" memory.json --panel Durable durable.json \
#     > docs/latency.svg

import argparse
import html
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

COLORS = {"p50": "#0072b2", "p99": "#009e73", "p99.9": "#d55e00"}
PANEL_WIDTH, HEIGHT = 440, 320
LEFT, RIGHT, TOP, BOTTOM = 80, 380, 40, 265

Rates = list[dict[str, Any]]


def place(value: float, span: tuple[float, float], start: float, end: float) -> float:
    """The position of a value on a logarithmic axis."""
    return round(start + (end - start) * math.log(value / span[0], span[1] / span[0]), 1)


def text(x: float, y: float, words: str, anchor: str = "middle", color: str = "#222") -> str:
    words = html.escape(words)
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{color}">{words}</text>'


def panel(title: str, rows: Rates, rates: tuple[float, float], powers: range) -> Iterator[str]:
    seconds = (10.0**powers[0], 10.0**powers[-1])
    yield text((LEFT + RIGHT) / 2, TOP - 18, title)
    yield text((LEFT + RIGHT) / 2, BOTTOM + 42, "Offered arrivals a second (hollow: saturated)")
    for power in powers:
        y = place(10.0**power, seconds, BOTTOM, TOP)
        yield f'<path d="M{LEFT} {y}H{RIGHT}" stroke="#ddd"/>'
        yield text(LEFT - 10, y + 4, f"{10.0**(power + 3):,g} ms", "end")
    xs = [place(row["offered_rate"], rates, LEFT, RIGHT) for row in rows]
    for x, row in zip(xs, rows):
        yield text(x, BOTTOM + 20, f"{row['offered_rate']:,g}")
    for order, (name, color) in enumerate(COLORS.items()):
        points = [(x, place(row["latency"][name], seconds, BOTTOM, TOP), row["saturated"])
                  for x, row in zip(xs, rows) if row["latency"][name]]
        line = " ".join(f"{x},{y}" for x, y, _ in points)
        yield f'<polyline points="{line}" fill="none" stroke="{color}" stroke-width="2"/>'
        for x, y, saturated in points:
            fill = "white" if saturated else color
            yield f'<circle cx="{x}" cy="{y}" r="3.5" stroke="{color}" fill="{fill}"/>'
        yield text(RIGHT + 10, TOP + 44 - 18 * order, name, "start", color)


def draw(runs: dict[str, Rates]) -> Iterator[str]:
    rows = [row for run in runs.values() for row in run]
    offered = [row["offered_rate"] for row in rows]
    rates = (min(offered), max(*offered, 2 * min(offered)))
    logs = [math.log10(seconds) for row in rows for name in COLORS
            if (seconds := row["latency"][name])]
    powers = range(math.floor(min(logs)), math.floor(max(logs)) + 2)
    yield (f'<svg xmlns="http://www.w3.org/2000/svg" width="{PANEL_WIDTH * len(runs)}" '
           f'height="{HEIGHT}" font-family="sans-serif" font-size="12">')
    yield '<title>Latency of Arrive against load</title>'
    yield '<rect width="100%" height="100%" fill="white"/>'
    for order, (title, run) in enumerate(runs.items()):
        yield f'<g transform="translate({PANEL_WIDTH * order})">'
        yield from panel(title, run, rates, powers)
        yield "</g>"
    yield "</svg>"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panel", nargs=2, action="append", required=True,
                        metavar=("TITLE", "FILE"))
    runs = {title: json.loads(Path(path).read_text())["rates"]
            for title, path in parser.parse_args().panel}
    print("\n".join(draw(runs)))


if __name__ == "__main__":
    main()
