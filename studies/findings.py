"""What a study hands to the validation page, and how it gets there."""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from ntrailer_ros.common.errors import NtrailerError


class Skipped(Exception):
    """A study lacks something that it needs; the message says what."""


@dataclass
class Findings:
    """Markdown, and the pictures that it shows, by their path from the page."""

    blocks: list[str] = field(default_factory=list)
    images: dict[str, bytes] = field(default_factory=dict)

    def say(self, text: str) -> None:
        self.blocks.append(textwrap.fill(text, 100, break_on_hyphens=False))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        head, *body = (f"| {' | '.join(line)} |" for line in (header, *rows))
        self.blocks.append("\n".join([head, "|---" * len(header) + "|", *body]))

    def show(self, name: str, description: str, figure: Figure) -> None:
        full, small = io.BytesIO(), io.BytesIO()
        figure.savefig(full, format="png", dpi=90)
        picture = Image.open(full).convert("RGB")
        picture.quantize(128, method=2).save(small, "png", optimize=True)  # 2 is the octree
        path = f"images/validation-{name}.png"
        self.images[path] = small.getvalue()
        self.blocks.append(f"![{description}]({path})")


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its axes as (rows, columns)."""
    figure = Figure(figsize=(10, height), constrained_layout=True)
    grid: Any = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in np.ravel(grid):
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
    return figure, grid


def put_on_page(page: str, study: str, findings: Findings) -> str:
    """The page with the text between one study's two markers replaced."""
    start, end = f"<!-- study {study} -->", f"<!-- end of {study} -->"
    found = re.search(f"{re.escape(start)}.*?{re.escape(end)}", page, re.DOTALL)
    if not found:
        raise NtrailerError(f"The page has no place for a study. Add the lines {start} and {end}.")
    text = "\n\n".join([start, *findings.blocks, end])
    return page[: found.start()] + text + page[found.end() :]
