"""A figure as a grid of equal cells.

It is drawn once, at the width of a journal's page. The web page shows it cut into its cells, which wrap on a phone.
"""

import base64
import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from PIL import Image

from abcsmc.analysis.report.markup import Html, image, prose, tag
from abcsmc.analysis.report.ticks import set_ticks
from abcsmc.files import replacing
from abcsmc.text import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
INK, GREY, PALE = "#1b2026", "#69737d", "#e3e6ea"
LIGHT_BLUE, MID_BLUE = "#d3e7f4", "#93c3e1"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, INK, GREY)
FORMATS = ("png", "pdf")
FIGURE_NAMES = (
    *("among_simulations", "confusion", "recovery", "importance"),
    *("prior_posterior", "vectors", "pairs", "states", "seeds", "chains", "progress", "network"),
    *("predictive_series", "predictive_groups", "predictive_spread", "predictive_values", "predictive_summaries"),
    *("outputs", "forecast", "scenarios"),
    *("starts", "profiles"),
    *("variant_posteriors", "variant_efficiency", "variant_evidence"),
)
OBSERVABLE_FIGURE = "predictive_observables"
"""There are as many of these as are needed, each with its number."""

_DPI = 300
_PAGE_WIDTH = 7.2
_KEY_HEIGHT = 0.3
_RIGHT, _TOP, _BOTTOM = 0.16, 0.3, 0.44
_FONT = 7.5
CHARACTER_WIDTH = 0.065


def plain(text: str, length: int = 200) -> str:
    """A user's text as a label: one line, cut in the middle if it is long, and never read as mathematics."""
    text = printable(text).replace("\n", " ")
    if len(text) > length:
        text = f"{text[: length // 2]}…{text[-(length // 2 - 1) :]}"
    return text.replace("$", r"\$")


def columns_for(count: int) -> int:
    return 2 if count == 4 else min(count, 3)


class Sheet:
    """`name` is the stem of its files, and one of those above. Sizes are in inches."""

    def __init__(
        self,
        name: str,
        count: int,
        *,
        columns: int | None = None,
        height: float = 2.0,
        left: float = 0.6,
        key: Sequence[tuple[Any, str]] = (),
        has_right_axis: bool = False,
    ) -> None:
        self.name, self._left, self._height = name, left, height
        self._right = left if has_right_axis else _RIGHT
        self._columns = columns or columns_for(count)
        self.cell_width = _PAGE_WIDTH / (columns or max(self._columns, 2))
        self._top = _KEY_HEIGHT if key else 0.0
        rows = math.ceil(count / self._columns)
        self.figure = Figure((self._columns * self.cell_width, self._top + rows * height), _DPI, facecolor="w")
        self._canvas = FigureCanvasAgg(self.figure)
        self._panels: list[tuple[Axes, str, str]] = []
        self._key = None
        if key:
            self._key = self.figure.legend(
                *zip(*key, strict=True),
                loc="upper center",
                ncols=len(key),
                frameon=False,
                fontsize=_FONT + 0.5,
                handlelength=1.4,
                handletextpad=0.5,
                columnspacing=1.3,
            )

    def _corner(self, index: int) -> tuple[float, float]:
        """Of a cell, from the top left."""
        row, column = divmod(index, self._columns)
        return column * self.cell_width, self._top + row * self._height

    def panel(self, title: str, x: str = "", y: str = "", whole: str = "", alarm: bool = False) -> Axes:
        """The next cell's axes. `whole` holds "x" or "y" for an axis that counts."""
        width, height = self.figure.get_size_inches()
        left, top = self._corner(len(self._panels))
        inner_width, inner_height = self.cell_width - self._left - self._right, self._height - _TOP - _BOTTOM
        bottom = height - top - _TOP - inner_height
        axes = self.figure.add_axes(
            ((left + self._left) / width, bottom / height, inner_width / width, inner_height / height)
        )
        # Fixed places for the labels save matplotlib from measuring every tick.
        axes.set_title(
            plain(title, int(13 * (inner_width + _RIGHT))),
            loc="left",
            y=1.0,
            fontsize=_FONT + 1,
            fontweight="bold",
            color=VERMILION if alarm else INK,
        )
        axes.set_xlabel(plain(x, int(19 * inner_width)), fontsize=_FONT, color=INK)
        axes.set_ylabel(plain(y, int(18 * (inner_height + _TOP))), fontsize=_FONT, color=INK)
        axes.xaxis.set_label_coords(0.5, -0.23 / inner_height)
        axes.tick_params(labelsize=_FONT, length=2.5, width=0.6, pad=2, color=GREY, labelcolor=INK)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set(color=GREY, linewidth=0.6)
        self._panels.append((axes, " ".join(filter(None, (title, y, x))), whole))
        return axes

    def style_right_axis(self, axes: Axes, label: str) -> None:
        axes.set_ylabel(plain(label, 22), fontsize=_FONT, color=INK, labelpad=2)
        axes.tick_params(which="both", labelsize=_FONT, length=2.5, width=0.6, pad=2, color=GREY, labelcolor=INK)
        axes.spines[["top", "left", "bottom"]].set_visible(False)
        axes.spines["right"].set(color=GREY, linewidth=0.6)
        set_ticks(axes.yaxis, axes.get_position().height * self.figure.get_size_inches()[1], False)

    def _set_ticks(self) -> None:
        """On the axes that were given none of their own."""
        page = self.figure.get_size_inches()
        for axes, _, whole in self._panels:
            left, bottom, width, height = axes.get_position().bounds * np.tile(page, 2)
            if not isinstance(axes.yaxis.get_major_locator(), FixedLocator):
                longest = set_ticks(axes.yaxis, height, "y" in whole)
                shift = max(0, 0.25 + CHARACTER_WIDTH * longest - self._left)
                left, width = left + shift, width - shift
                axes.set_position(tuple(np.array([left, bottom, width, height]) / np.tile(page, 2)))
                axes.yaxis.set_label_coords((0.15 - self._left - shift) / width, 0.5)
            if not isinstance(axes.xaxis.get_major_locator(), FixedLocator):
                set_ticks(axes.xaxis, width, "x" in whole)

    def save(self, folder: Path) -> Image.Image:
        folder.mkdir(exist_ok=True)
        self._set_ticks()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            with replacing(folder / f"{self.name}.pdf") as aside:
                self.figure.savefig(aside, format="pdf", dpi=_DPI, metadata={"CreationDate": None})
            self._canvas.draw()
        picture = Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
        with replacing(folder / f"{self.name}.png") as aside:
            picture.save(aside, format="png", dpi=(_DPI, _DPI))
        return picture

    def markup(self, picture: Image.Image) -> list[Html]:
        cells = []
        for index, (_, description, _) in enumerate(self._panels):
            left, top = self._corner(index)
            box = np.array([left, top, left + self.cell_width, top + self._height]) * _DPI
            cells.append(_embedded(picture, box, alt=description))
        kind = {1: "wide", 2: "medium"}.get(round(_PAGE_WIDTH / self.cell_width), "")
        panels = tag("div", *cells, class_=f"panels {kind}")
        if not self._key:
            return [panels]
        with warnings.catch_warnings(action="ignore"):
            extent = self._key.get_window_extent()
        box = np.array([max(extent.x0, 0), 0, min(extent.x1, picture.width), self._top * _DPI])
        return [_embedded(picture, box, alt="Key to the colours", class_="key"), panels]


def _embedded(picture: Image.Image, box: np.ndarray, **attributes: str) -> Html:
    piece = picture.crop(tuple(box.round())).quantize(128, Image.Quantize.FASTOCTREE)
    # The background is averaged with the palest edges, and would show against the page.
    palette = np.reshape(piece.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 250] = 255
    piece.putpalette(palette.ravel().tolist())
    piece.save(stream := io.BytesIO(), format="png")
    source = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
    return image(src=source, style=f"--inches:{piece.width / _DPI:.2f}", **attributes)


@dataclass(frozen=True)
class Plot:
    sheet: Sheet
    title: str
    caption: str
    """How to read it."""

    def publish(self, folder: Path, root: Path) -> Html:
        """Save it in `folder`, and return it for a page in `root`."""
        parts = self.sheet.markup(self.sheet.save(folder))
        files = tag("code", f"{(folder / self.sheet.name).relative_to(root).as_posix()}.png")
        caption = tag("figcaption", tag("strong", f"{self.title}. "), prose(self.caption), " ", files)
        return tag("figure", *parts, caption)
