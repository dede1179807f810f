"""The user's style and matplotlib settings, and what a publisher asks of a file."""

import io
import pickle
import re

import matplotlib.style
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text

from crowdbid import InputError, plots
from crowdbid.plots import Style
from crowdbid.plots.report.contents import entries
from crowdbid.plots.style import literal, looks, styled
from reference.studies import assert_fits, study, words

LABELS = {"vcg": "Vickrey", "greedy": "$Quick$", "overbid": "Padding", "hedge": "Learners"}
PAPER = {"labels": LABELS, "currency": "$", "font": "serif", "font_size": 9, "width": "page"}


def saved(figure, kind):
    figure.savefig(buffer := io.BytesIO(), format=kind)
    return buffer.getvalue()


def assert_legible(figure):
    """Nothing is cut off, and no two of the words around the panels overlap."""
    assert_fits(figure)
    parts = [*figure.texts, *figure.legends]
    for axes in figure.axes:
        parts += [axes.xaxis.label, axes.yaxis.label]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = [*axis.get_major_ticks(), *axis.get_minor_ticks()]
            parts += [each.label1 for each in ticks if low <= each.get_loc() <= high]
    shown = [
        each
        for each in parts
        if each.get_visible() and (not isinstance(each, Text) or each.get_text())
    ]
    boxes = [each.get_window_extent().padded(-0.5) for each in shown]
    for at, box in enumerate(boxes):
        assert not box.count_overlaps(boxes[:at]), shown[at]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mixed", "swept"])
def test_every_figure_takes_the_style(name, request):
    results, count = request.getfixturevalue(name), 0
    for entry in entries(results):
        try:
            plain = entry.draw(results)
        except InputError:
            continue
        figure = styled(lambda style, draw=entry.draw: draw(results))(style=Style(**PAPER))
        assert not re.search(r"vcg|greedy|(?<!\.)overbid|hedge|money", words(figure)), entry.name
        assert figure.get_figwidth() == 7
        texts = (each for each in figure.findobj(Text) if each.get_text())
        assert {each.get_fontfamily()[0] for each in texts} == {"serif"}
        assert plots.figure_data(figure).equals(plots.figure_data(plain))
        assert_legible(figure)
        count += 1
    assert count >= 9


def test_labels_keep_colours_and_colours_can_be_chosen(mixed):
    plain = plots.plot_rounds(mixed)
    labels = {"vcg": "greedy", "greedy": "vcg", "Mean ex post regret": "Regret", "Round": "Day"}
    style = Style(labels=labels, currency="€", titles=False, notes=False)
    figure = plots.plot_rounds(mixed, style=style)
    assert [each.get_text() for each in figure.legends[0].texts] == ["greedy (lower bound)", "vcg"]
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Day", "Regret (€)")
    assert axes.lines[1].get_color() == plain.axes[0].lines[1].get_color()
    assert not figure.texts
    assert figure.get_figheight() < plain.get_figheight() - 0.25
    assert plots.figure_notes(figure) in words(plain)
    style = Style(colors={"greedy": "black"}, markers={"greedy": "*"}, currency="")
    (axes,) = plots.plot_rounds(mixed, style=style).axes
    assert (axes.lines[1].get_color(), axes.lines[1].get_marker()) == ("#000000", "*")
    assert axes.get_ylabel() == "Mean ex post regret"


def test_a_label_in_the_experiment_keeps_the_rule_s_colour(tmp_path):
    results = study(tmp_path, rounds=1, mechanisms=[{"name": "greedy", "label": "Quick"}])
    assert (
        plots.plot_rounds(results).axes[0].lines[0].get_color()
        == looks(["greedy"])["greedy"].colour
    )


def test_the_user_s_settings_show_and_stay_and_the_style_comes_first(mixed):
    mine = {"font.size": 9, "font.family": "serif", "font.serif": ["STIXGeneral"]}
    with matplotlib.rc_context(mine | {"axes.facecolor": "ivory", "text.usetex": True}):
        before = dict(dict.items(matplotlib.rcParams))
        figure = plots.plot_costs(mixed)
        (axes,) = plots.plot_costs(mixed, style=Style(rc={"font.size": 10})).axes
        assert dict(dict.items(matplotlib.rcParams)) == before
    assert (figure.axes[0].xaxis.label.get_size(), axes.xaxis.label.get_size()) == (9, 10)
    assert axes.get_facecolor() == matplotlib.colors.to_rgba("ivory")
    # Saved after the settings have gone, and after a trip to another process.
    fonts = re.findall(
        rb"/BaseFont /\w+\+([\w-]+)", saved(pickle.loads(pickle.dumps(figure)), "pdf")
    )
    assert set(fonts) == {b"STIXGeneral-Regular"}
    with matplotlib.style.context("dark_background"):
        (axes,) = plots.plot_costs(mixed).axes
    assert (axes.get_facecolor(), axes.xaxis.label.get_color()) == ((1, 1, 1, 1), "black")


def test_a_font_of_the_user_s_supplies_its_letters(mixed, tmp_path, monkeypatch):
    letter, pen, font = "\u8d2a", TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0)), pen.lineTo((0, 700)), pen.lineTo((700, 0)), pen.closePath()
    font.setupGlyphOrder(names := [".notdef", "han"])
    font.setupCharacterMap({ord(letter): "han"})
    font.setupGlyf(dict.fromkeys(names, pen.glyph()))
    font.setupHorizontalMetrics(dict.fromkeys(names, (800, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "TinyHan", "styleName": "Regular", "psName": "TinyHan"})
    font.setupOS2(), font.setupPost(), font.save(tmp_path / "han.ttf")
    monkeypatch.setattr(fontManager, "ttflist", [*fontManager.ttflist])
    (tmp_path / "style.toml").write_text(
        f'font = ["serif", "han.ttf"]\nlabels.greedy = "{letter}"', encoding="utf-8"
    )
    style = Style.read(tmp_path / "style.toml")
    assert b"TinyHan" in saved(plots.plot_costs(mixed, style=style), "pdf")
    with matplotlib.rc_context({"font.sans-serif": ["TinyHan"]}):
        figure = plots.plot_costs(mixed, style=Style(labels=style.labels))
    assert b"TinyHan" in saved(figure, "pdf")


@pytest.mark.slow
def test_no_file_has_a_type_3_font(mixed):
    ours, theirs, plain = plots.plot_rounds(mixed), Figure(), Figure()
    plots.plot_rounds(mixed, ax=theirs.subplots())
    plain.text(0.5, 0.5, "mine")
    assert b"/Type3" in saved(plain, "pdf")
    for figure in (ours, theirs):
        band = figure.axes[0].collections[0].get_facecolor().tolist()
        assert set(re.findall(rb"/FontType (\d+)", saved(figure, "eps"))) == {b"42"}
        assert figure.axes[0].collections[0].get_facecolor().tolist() == band
    assert b"/Type3" not in saved(ours, "pdf") + saved(theirs, "pdf")
    # In a PdfPages the user's setting decides: text is TrueType, or else outlines without a font.
    for fonttype in (3, 42):
        buffer = io.BytesIO()
        with matplotlib.rc_context({"pdf.fonttype": fonttype}), PdfPages(buffer) as pages:
            pages.savefig(ours)
            theirs.savefig(pages, format="pdf")
            assert matplotlib.rcParams["pdf.fonttype"] == fonttype
            assert not {"savefig", "close"} & vars(pages).keys()
        assert b"/Type3" not in buffer.getvalue()
        assert (b"/CIDFontType2" in buffer.getvalue()) == (fonttype == 42)
        assert not any(each.get_path_effects() for each in ours.findobj(Text))


@pytest.mark.parametrize("beforehand", [False, True])
def test_log_axes_show_every_positive_value_and_own_up_to_the_rest(mixed, beforehand):
    logs = {"xscale": "log", "yscale": "log"}
    given = Figure((4, 4), layout="constrained").subplots(subplot_kw=logs) if beforehand else None
    figure = plots.plot_regret_bound(mixed, mechanism="greedy", ax=given)
    if not beforehand:
        figure.axes[0].set(**logs)
    assert_legible(figure)
    regret = plots.figure_data(figure)["regret"]
    low, high = figure.axes[0].get_ylim()
    assert regret[regret > 0].min() / 4 < low < regret[regret > 0].min() < regret.max() < high
    assert sum(low <= each <= high for each in figure.axes[0].get_yticks()) >= 3
    assert "0 or less cannot show" in words(figure)


def test_a_short_figure_stays_legible(mixed, caplog):
    figure = plots.plot_rounds(mixed, style=Style(height=1.3, titles=False, notes=False))
    assert figure.get_figheight() == pytest.approx(1.3)
    assert_legible(figure)
    figure = plots.plot_rounds(mixed)
    figure.set_size_inches(2.6, 1.9)
    figure.suptitle("Mine")
    assert_legible(figure)
    assert (figure.get_figheight(), figure.get_suptitle()) == (pytest.approx(1.9), "Mine")
    assert not caplog.text
    narrow = plots.plot_rounds(mixed, "spend", style=Style(height=1.7))
    narrow.axes[0].set_yscale("log")
    assert_legible(narrow)
    figure.set_size_inches(2.6, 0.8)
    assert_legible(figure)
    assert "in place of 0.80" in caplog.text


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("colours = {}", "Did you mean 'colors'"),
        ("colors.vcg = 'bluish'", "colors.vcg is 'bluish'. Give a colour"),
        ("markers.vcg = 'circle'", "markers.vcg is 'circle'"),
        ("labels = 'VCG'", "Give a table"),
        ("[labels]\nvcg = 'VCG'\ncurrency = '$'", "move currency above"),
        ("titles = 'no'", "true or false"),
        ("width = 180", "inches from 2 to 30"),
        ("height = nan", "height is nan"),
        ("font = 'DejaVu Serf'", "Did you mean 'DejaVu Serif'"),
        ("font = 'none.ttf'", "Cannot read the font"),
        ("formats = ['doc']", "Give png, pdf, svg, eps"),
        ("rc.font.sise = 3", "Did you mean 'font.size'"),
        ("rc.axes.grid = 'often'", "rc.axes.grid is 'often'"),
        ("currency = $", "not valid TOML"),
    ],
)
def test_a_wrong_style_gets_a_clear_error(tmp_path, text, said):
    (tmp_path / "style.toml").write_text(text)
    with pytest.raises(InputError, match=f"style.toml.*{said}"):
        Style.read(tmp_path / "style.toml")


def test_a_long_name_is_not_broken_inside_its_number():
    assert literal("greedy(reserve=0.45)", 17) == "greedy(reserve=\n0.45)"
    assert literal("under vcg(reserve=0.4)", 17) == "under\nvcg(reserve=0.4)"
