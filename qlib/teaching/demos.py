"""Demos: a pure function from settings to a figure, shown as widgets, sliders or a still."""

import itertools
import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.figure import Figure
from PIL.Image import Image

from qlib import _validate as validate
from qlib import limits
from qlib.errors import ModelError
from qlib.teaching.figures import (
    Still,
    caption_tag,
    data_uri,
    encode,
    image_tag,
    is_cut_off,
    render,
    show,
)

if TYPE_CHECKING:
    import ipywidgets

FORM_VARIABLE = "QLIB_DEMOS"  # "live" (the default), "static" or "still"
FRAME_DPI = 150
PROJECTOR_DPI = 220

Position = tuple[int, ...]  # for each control, the index of its setting


class Slider:
    """A control that steps through `values`, and opens on `start`.

    Parameters
    ----------
    label : str
    values : iterable or mapping
        The settings, in order. A mapping gives the text to show for each:
        ``{"one hour": 3600, ...}``.
    start : optional
        One of the values, or of a mapping's texts. By default the first.

    Examples
    --------
    >>> Slider("Customers", [1000, 10_000], start=10_000).texts
    ['1,000', '10,000']
    """

    def __init__(self, label: str, values: Iterable[object], start: object = None) -> None:
        self.label = label
        keys = list(values)
        self.values = list(values.values()) if isinstance(values, Mapping) else keys
        self.texts = [key if isinstance(key, str) else f"{key:,.10g}" for key in keys]
        if len(set(self.texts)) != len(keys) or len(keys) < 2:
            raise ModelError(
                f"{label!r} has the values {self.texts}: give two or more, all different"
            )
        if start is not None and start not in keys:
            raise ModelError(f"{label!r} starts on {start!r}: choose one of {keys}")
        self.start = 0 if start is None else keys.index(start)


class Choice(Slider):
    """A drop-down list, for settings that have no order. It takes the arguments of `Slider`.

    Examples
    --------
    >>> Choice("Rounding", ["up", "nearest"], start="nearest").start
    1
    """


def _control_tag(name: str, control: Slider) -> str:
    """The control in plain HTML, for a page with no kernel."""
    label = escape(control.label)
    shared = f'name="{name}" aria-label="{label}" autocomplete="off"'
    if isinstance(control, Choice):
        options = ""
        for index, text in enumerate(control.texts):
            selected = " selected" if index == control.start else ""
            options += f'<option value="{index}"{selected}>{escape(text)}</option>'
        tag = f"<select {shared}>{options}</select>"
    else:
        tag = (
            f'<input {shared} type="range" min="0" max="{len(control.values) - 1}" step="1" '
            f'value="{control.start}" data-texts="{escape(json.dumps(control.texts))}">'
            f"<output>{escape(control.texts[control.start])}</output>"
        )
    return f"<label><span>{label}</span>{tag}</label>"


def _control_widget(control: Slider) -> "ipywidgets.Widget":
    import ipywidgets

    options = {
        "options": control.texts,
        "index": control.start,
        "description": control.label,
        "style": {"description_width": "13em"},
        "layout": {"width": "40em", "max_width": "95%"},
    }
    if isinstance(control, Choice):
        return ipywidgets.Dropdown(**options)
    # Redrawing only on release keeps a slow figure from falling behind the pointer.
    return ipywidgets.SelectionSlider(continuous_update=False, **options)


class Demo:
    """What `demo` makes of a function.

    As the last expression of a cell, it takes the form that suits the page.
    """

    def __init__(
        self, draw: Callable[..., Figure], caption: str, alt: str, controls: dict[str, Slider]
    ) -> None:
        frames = math.prod(len(control.values) for control in controls.values())
        if not controls or frames > limits.DEMO_FRAMES:
            raise ModelError(
                f"{draw.__name__} has {len(controls)} controls and {frames} combinations of them: "
                f"give at least one control and at most {limits.DEMO_FRAMES} combinations"
            )
        self.controls = controls
        self._draw = draw
        self._caption = caption
        self._alt = alt
        self._start = tuple(control.start for control in controls.values())
        self._frames: dict[tuple[Position, int], str] = {}
        self._opening: Figure | None = None

    def __call__(self, **settings: object) -> Figure:
        """Draw the figure. Settings that are left out keep their opening values."""
        opening = {name: control.values[control.start] for name, control in self.controls.items()}
        fig = self._draw(**(opening | settings))
        if not isinstance(fig, Figure):
            raise ModelError(
                f"{self._draw.__name__} returned {type(fig).__name__}: make it return its figure"
            )
        return fig

    def still(self, **settings: object) -> Still:
        """Return one picture, for print, at any settings."""
        return show(self(**settings), self._caption, alt=self._alt)

    def html(self) -> str:
        """Return native controls and every frame, which the book's script swaps with no kernel."""
        steps = [range(len(control.values)) for control in self.controls.values()]
        frames = json.dumps([self.frame(position) for position in itertools.product(*steps)])
        controls = "".join(_control_tag(name, control) for name, control in self.controls.items())
        name = escape(self._draw.__name__.replace("_", "-"))
        return (
            f'<figure class="qlib-demo" id="demo-{name}">'
            f'<div class="qlib-controls">{controls}</div>{self._picture(self._start)}'
            '<div class="qlib-tools"><button type="button">Full screen</button>'
            '<a class="qlib-link">Link to these settings</a></div>'
            f'<script type="application/json">{frames}</script></figure>'
        )

    def widget(self, *, projector: bool = False) -> "ipywidgets.VBox":
        """Return live ipywidgets, which redraw in the kernel. With `projector`, fill the page."""
        import ipywidgets

        dpi = PROJECTOR_DPI if projector else FRAME_DPI
        inputs = [_control_widget(control) for control in self.controls.values()]
        picture = ipywidgets.HTML()

        def redraw(change: object = None) -> None:
            picture.value = self._picture(tuple(one.index for one in inputs), dpi)

        redraw()
        for one in inputs:
            one.observe(redraw, "index")
        box = ipywidgets.VBox([*inputs, picture]).add_class("qlib-live-demo")
        if not projector:
            return box
        style = (Path(__file__).parent / "static" / "projector.css").read_text(encoding="utf-8")
        return ipywidgets.VBox([box, ipywidgets.HTML(f"<style>{style}</style>")])

    def frame(self, position: Position, dpi: int = FRAME_DPI) -> str:
        """Return the picture as a data URI. `position` has the index of each control's setting."""
        if self._opening is None:
            self._opening = self()
            self._frames[self._start, dpi] = data_uri(self._opening, dpi)
        if (position, dpi) not in self._frames:
            pairs = zip(self.controls.items(), position, strict=True)
            fig = self(**{name: control.values[index] for (name, control), index in pairs})
            self._frames[position, dpi] = encode(_render_like(self._opening, fig, dpi))
        return self._frames[position, dpi]

    def _ipython_display_(self) -> None:
        from IPython.display import display

        display(self._bundle(), raw=True)

    def _bundle(self) -> dict[str, object]:
        form = validate.choice(
            FORM_VARIABLE, os.environ.get(FORM_VARIABLE, "live"), ("live", "static", "still")
        )
        if form == "static":
            return {"text/html": self.html(), "text/plain": repr(self)}
        # Viewers that cannot run widgets fall back on the still.
        still: dict[str, object] = {"text/html": f"<figure>{self._picture(self._start)}</figure>"}
        if form == "still":
            return still
        return self.widget()._repr_mimebundle_() | still | {"text/plain": repr(self)}

    def __repr__(self) -> str:
        return f"<Demo: {self._alt}>"

    def _picture(self, position: Position, dpi: int = FRAME_DPI) -> str:
        uri = self.frame(position, dpi)
        assert self._opening is not None
        return image_tag(self._opening, uri, self._alt) + caption_tag(self._caption)


def _render_like(opening: Figure, fig: Figure, dpi: int) -> Image:
    """Reusing the opening layout halves the drawing time, and keeps the axes still.

    A frame whose labels need more room gets a layout of its own.
    """
    own_layout = fig.get_layout_engine()
    if len(fig.axes) != len(opening.axes):
        return render(fig, dpi)
    fig.set_layout_engine("none")
    for axes, model in zip(fig.axes, opening.axes, strict=True):
        in_layout = axes.get_in_layout()
        axes.set_position(model.get_position())
        axes.set_in_layout(in_layout)
    picture = render(fig, dpi)
    if own_layout and is_cut_off(fig, picture):
        fig.set_layout_engine(own_layout)
        return render(fig, dpi)
    return picture


def demo(caption: str, *, alt: str, **controls: Slider) -> Callable[[Callable[..., Figure]], Demo]:
    """Turn a function that draws a figure into a demo.

    The function must be pure: seed its random numbers, so that only the settings change the
    picture.

    Parameters
    ----------
    caption, alt : str
        As in `show`.
    **controls : Slider or Choice
        One for each argument of the function, with at most 120 combinations in all.

    Examples
    --------
    >>> from qlib.teaching import figure
    >>> slopes = Slider("Slope", [1, 2, 3], start=2)
    >>> @demo("Demo 1. A line.", alt="A line through the origin.", slope=slopes)
    ... def line(slope):
    ...     fig, ax = figure()
    ...     ax.plot([0, 1], [0, slope])
    ...     return fig
    >>> line().axes[0].lines[0].get_ydata().tolist()
    [0, 2]
    """
    return lambda draw: Demo(draw, caption, alt, controls)
