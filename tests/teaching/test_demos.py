import base64
import io
import json
import re

import numpy as np
import pytest
from PIL import Image

import qlib
from qlib.teaching import Choice, Slider, demo, figure


def make(label="Slope"):
    calls = []

    @demo(
        "Demo 1. A <line>.",
        alt='A "line".',
        slope=Slider(label, [1, 2, 3], start=2),
        style=Choice("Style", {"solid": "-", "dashed": "--"}),
    )
    def line(slope, style):
        calls.append((slope, style))
        fig, ax = figure(height=1.5)
        ax.plot([0, 1], [0, slope], style)
        return fig

    return line, calls


def test_the_three_forms_show_the_same_frames():
    line, calls = make()
    frames = json.loads(re.search(r"json\">(.*)</script>", line.html()).group(1))
    assert len(set(frames)) == len(calls) == 6
    slope, style, picture = line.widget().children
    assert frames[2] in picture.value
    slope.index, style.index = 2, 1
    assert frames[5] in picture.value
    line.still(slope=1)
    assert calls[-1] == (1, "-")


@pytest.mark.parametrize(
    ("form", "marker", "widgets"), [("static", "<input", 0), ("still", "<img", 0), ("live", "", 1)]
)
def test_the_environment_picks_the_form(monkeypatch, form, marker, widgets):
    monkeypatch.setenv("QLIB_DEMOS", form)
    shown = []
    monkeypatch.setattr("IPython.display.display", lambda bundle, raw: shown.append(bundle))
    make()[0]._ipython_display_()
    (bundle,) = shown
    assert marker in bundle["text/html"] and sum("widget" in kind for kind in bundle) == widgets


def test_a_projector_gets_a_finer_picture():
    line, _ = make()
    box, style = line.widget(projector=True).children
    assert line.frame((1, 0), dpi=220) in box.children[-1].value
    assert line.frame((1, 0)) not in box.children[-1].value
    assert "qlib-live-demo" in style.value


@pytest.mark.parametrize("label", ["12.5", "1,000,000"])
def test_a_frame_with_wider_labels_than_the_first_is_not_cut_off(label):
    def draw(tick):
        fig, ax = figure(height=1.5)
        ax.set_yticks([0.5], [tick])
        ax.set_ylabel("customers", color="red")
        return fig

    ticks = demo("Demo 1. Ticks.", alt="Ticks.", tick=Choice("Tick", ["1", label]))(draw)

    def red_ink(position):
        webp = base64.b64decode(ticks.frame(position).partition(",")[2])
        pixels = np.asarray(Image.open(io.BytesIO(webp)).convert("RGB"), dtype=int)
        return (pixels[..., 0] - pixels[..., 1]).sum()

    assert red_ink((1,)) == pytest.approx(red_ink((0,)), rel=0.05)


def test_text_stays_text():
    page = make("<b>bold</b>")[0].html()
    assert "<b>" not in page and "<line>" not in page and 'alt="A &quot;line&quot;."' in page


def test_bad_demos():
    with pytest.raises(qlib.ModelError, match="at most 120"):
        demo("", alt="", a=Slider("a", range(11)), b=Slider("b", range(11)))(lambda a, b: None)
    with pytest.raises(qlib.ModelError, match="starts on 5"):
        Slider("a", [1, 2], start=5)
    with pytest.raises(qlib.ModelError, match="return its figure"):
        demo("", alt="", a=Slider("a", [1, 2]))(lambda a: None)()
