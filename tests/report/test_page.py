import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from genpanis_pyro.report.page import Picture, Section, Table, Verdict, png_bytes, render_page
from genpanis_pyro.report.panels import (
    draw_phases,
    draw_points,
    literal,
    panel_grid,
    set_title,
)


def test_all_text_is_escaped():
    tag = "<b>"
    blocks = [tag, f"`{tag}`", Table([tag], [[tag]], tag), Picture(b"", f'"{tag}')]
    page = render_page(tag, Verdict("bad", tag, [tag]), [Section(tag, blocks)], tag, {tag: tag})
    assert tag not in page and "<code>&lt;b&gt;</code>" in page


def test_a_file_name_that_is_not_utf8_can_be_written():
    assert b"caf?.csv" in render_page("caf\udce9.csv", None, []).encode()


def test_dollars_in_a_title_are_not_mathematics():
    figure, (axes,) = panel_grid(1, 1)
    set_title(axes, literal("$\\oops{$ \udce9.png"))
    assert png_bytes(figure).startswith(b"\x89PNG")


def test_y_is_upward_and_the_lower_phase_is_darker():
    figure, (axes,) = panel_grid(1, 1)
    draw_phases(axes, np.array([[0, 1], [2, 2]]), 3, "")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    upward = np.asarray(canvas.buffer_rgba())[::-1, :, 0]
    places = axes.transData.transform([(0.25, 0.25), (0.75, 0.25), (0.25, 0.75)]).astype(int)
    assert [upward[y, x] for x, y in places] == pytest.approx([0, 127.5, 255], abs=1)


def test_a_field_with_gaps_is_an_image_and_scattered_readings_are_dots():
    rng = np.random.default_rng(0)
    field = rng.normal(size=(50, 65))
    field[10:20, 5:30] = np.nan
    iy, ix = np.nonzero(~np.isnan(field))
    _, (image, dots) = panel_grid(1, 2)
    draw_points(image, ix / 64, iy / 49, field[iy, ix], "")
    draw_points(dots, *rng.uniform(size=(3, 2000)), "")
    np.testing.assert_array_equal(image.images[0].get_array().filled(np.nan), field)
    assert not dots.images and len(dots.collections[0].get_offsets()) == 2000
