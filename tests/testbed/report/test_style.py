from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from testbed.report import style
from testbed.results import folder as files

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
DEFICIENCIES = {
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def plot(*names):
    drawn, (axes,) = style.figure()
    for series, name in enumerate(names):
        axes.loglog([1, 1000], [1, 2], label=style.label(name), **style.line(series))
    style.legend(drawn)
    return drawn


def nearest_pair(colours, matrix):
    seen = [np.clip(matrix @ np.array(to_rgb(c)) ** 2.2, 0, 1) ** (1 / 2.2) for c in colours]
    return min(np.linalg.norm(a - b) for a, b in combinations(seen, 2))


def test_names_stay_text_in_a_figure():
    names = ["$x^$ and $y$", "_hidden", "東京", "<b>&amp;", "a\x00\nb", "x" * 99]
    svg = ElementTree.fromstring(style.render(plot(*names), "a", "svg"))
    texts = [text.text for text in svg.findall(".//{*}text")]
    assert texts[-6:-1] == ["$x^$ and $y$", "\u200b_hidden", "東京", "<b>&amp;", r"a\x00\nb"]
    assert texts[-1] == f"{'x' * 19}…{'x' * 19}" and "1000" in texts


def test_files_are_the_same_each_time_and_settings_are_left_alone():
    def draw():
        drawn = plot("a")
        return [style.render(drawn, "a", kind) for kind in ("svg", "pdf")]

    first = draw()
    with matplotlib.rc_context({"savefig.facecolor": "red", "font.size": 30}):
        assert draw() == first
        assert matplotlib.rcParams["font.size"] == 30
    assert b"/Type3" not in first[1] and b"Date" not in first[1]


def test_clearing_removes_our_figures_and_spares_the_users(tmp_path):
    style.save(plot("a"), tmp_path, "../cost by λ")
    figures = tmp_path / "figures"
    assert sorted(path.name for path in figures.iterdir()) == ["-cost-by-.pdf", "-cost-by-.svg"]
    (figures / "kept.pdf").write_bytes((figures / "-cost-by-.pdf").read_bytes())
    (figures / "map.svg").write_text("<svg/>")
    files.clear(tmp_path)
    assert sorted(path.name for path in figures.iterdir()) == ["kept.pdf", "map.svg"]


@pytest.mark.parametrize("matrix", DEFICIENCIES.values(), ids=DEFICIENCIES)
def test_colours_stay_apart_for_colour_blind_readers(matrix):
    assert nearest_pair(style.COLOURS, np.array(matrix)) > 0.15


def test_that_measure_rejects_the_usual_orange_and_green():
    assert nearest_pair(["tab:orange", "tab:green"], np.array(DEFICIENCIES["protan"])) < 0.15


def test_no_two_of_fifty_series_share_colour_and_marker():
    assert len({(style.colour(n), style.marker(n)) for n in range(50)}) == 50


@pytest.mark.parametrize(("name", "is_small"), [("plain → name", True), ("Kraków", False)])
def test_a_pdf_takes_the_small_font_only_if_that_has_all_its_letters(tmp_path, name, is_small):
    drawn = plot(name)
    style.save(drawn, tmp_path, "a")
    (text,) = drawn.legends[0].get_texts()
    assert bool(text.get_fontproperties().get_file()) == is_small
    assert b"/FontFile2" in (tmp_path / "figures/a.pdf").read_bytes()
