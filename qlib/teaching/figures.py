"""Put a matplotlib figure on the page, with its caption and its alternative text."""

import base64
import io
from dataclasses import dataclass
from functools import lru_cache
from html import escape

from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from PIL import Image

CSS_PIXELS_PER_INCH = 108

# A renderer remembers the text that it has typeset, which is much of the work of a redraw.
_renderer = lru_cache(maxsize=4)(RendererAgg)


def data_uri(fig: Figure, dpi: int) -> str:
    return encode(render(fig, dpi))


def render(fig: Figure, dpi: int) -> Image.Image:
    fig.set_dpi(dpi)
    size = FigureCanvasAgg(fig).get_width_height()
    renderer = _renderer(*size, dpi)
    renderer.clear()
    fig.draw(renderer)
    return Image.frombuffer("RGBA", size, renderer.buffer_rgba()).convert("RGB")


def is_cut_off(fig: Figure, picture: Image.Image) -> bool:
    """Whether a rendered figure has ink on its edge, or the label of an axis beyond it."""
    width, height = picture.size
    edges = [(0, 0, 1, height), (width - 1, 0, width, height), (0, 0, width, 1)]
    edges.append((0, height - 1, width, height))
    if any(len(picture.crop(edge).getcolors(width + height) or []) > 1 for edge in edges):
        return True
    # Drawing has set each label's distance from the edge, in pixels.
    lefts = [axes.yaxis.label.get_position()[0] for axes in fig.axes if axes.get_ylabel()]
    return any(left < 1 for left in lefts)


def encode(picture: Image.Image) -> str:
    """Return WebP as a data URI. Cutting it to a palette, which suits plots, halves its weight."""
    encoded = io.BytesIO()
    reduced = picture.quantize(128, method=Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    # Averaging within a palette entry leaves the white background slightly grey.
    reduced.putpalette([255 if level > 250 else level for level in reduced.getpalette() or []])
    reduced.save(encoded, "WEBP", lossless=True, method=1, quality=20)
    return "data:image/webp;base64," + base64.b64encode(encoded.getvalue()).decode()


def image_tag(fig: Figure, uri: str, alt: str) -> str:
    width, height = (round(inches * CSS_PIXELS_PER_INCH) for inches in fig.get_size_inches())
    return (
        f'<img class="qlib-picture" src="{uri}" alt="{escape(alt)}" '
        f'width="{width}" height="{height}" style="max-width: 100%; height: auto">'
    )


def caption_tag(caption: str) -> str:
    """The first sentence, such as "Figure 4.2.", is set in bold."""
    label, stop, rest = caption.partition(". ")
    return f"<figcaption><strong>{escape(label + stop)}</strong>{escape(rest)}</figcaption>"


@dataclass(frozen=True, repr=False)
class Still:
    html: str
    alt: str

    def _repr_html_(self) -> str:
        return self.html

    def __repr__(self) -> str:
        return f"<Figure: {self.alt}>"


def show(fig: Figure, caption: str, *, alt: str) -> Still:
    """Display a figure, as the last expression of a cell.

    Parameters
    ----------
    fig : matplotlib.figure.Figure
    caption : str
        Plain text, beginning with the figure's number: ``"Figure 4.2. What it shows."``
    alt : str
        What a reader who cannot see the figure should be told.

    Examples
    --------
    >>> from qlib.teaching import figure
    >>> show(figure()[0], "Figure 1. Nothing yet.", alt="Empty axes.")
    <Figure: Empty axes.>
    """
    image = image_tag(fig, data_uri(fig, dpi=200), alt)
    return Still(f'<figure class="qlib-figure">{image}{caption_tag(caption)}</figure>', alt)
