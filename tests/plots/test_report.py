import html
import re

import pandas as pd
import pytest

from crowdbid.experiments import read_experiment
from crowdbid.plots import figure_data, plot_gain, write_report
from crowdbid.plots.report import contents, page
from crowdbid.plots.report.findings import _difference, _Wording, findings
from crowdbid.plots.selection import NothingToDraw
from reference.runs import RULES
from reference.studies import LIARS, assert_fits, copied, study, words

LAVISH = """
@payment_rule(allocation="greedy")
def lavish(auction, winner):
    return winner.bid * 100
"""


@pytest.fixture
def few_figures(monkeypatch):
    """Reports with the first figure of single auctions alone, which is quicker."""

    def first(results):
        return [each for each in contents.entries(results) if each.name != "day"][:1]

    monkeypatch.setattr(page, "entries", first)


@pytest.fixture
def rules(tmp_path):
    (tmp_path / "rules.py").write_text(RULES + LAVISH)
    return tmp_path / "rules.py"


def drawable(results):
    """The figures that a report would have, each checked to fit its frame."""
    figures = {}
    for entry in contents.entries(results):
        assert entry.name in contents.NAMES
        try:
            figures[entry.name] = entry.draw(results)
        except NothingToDraw:
            continue
        assert_fits(figures[entry.name])
    return figures


def sentences(results):
    return " ".join(each for _, found in findings(results) for each in found)


def test_the_command_redraws_and_removes_only_its_own_stale_figures(mixed, crowdbid, tmp_path):
    folder = copied(mixed, tmp_path).folder
    (folder / "figures").mkdir(exist_ok=True)
    for name in ("sweep-gain.pdf", "learning-2.svg", "payoffs.csv", "bids.eps", "mine.png"):
        (folder / "figures" / name).write_text("old")
    assert crowdbid("report", folder) == (0, f"Wrote {folder / 'report.html'}\n", "")
    names = ["gain", "costs", "regret-bound", "tightness", "regret-rounds", "cases", "map"]
    names += ["actions", "learning"]
    files = {f"{name}.{kind}" for name in names for kind in ("png", "pdf", "svg", "csv")}
    assert {each.name for each in (folder / "figures").iterdir()} == files | {"mine.png"}
    assert b"/Type3" not in (folder / "figures" / "gain.pdf").read_bytes()
    text = (folder / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'<figure id="(.*?)"', text) == names
    assert set(re.findall(r'(?:src|href)="(.{5})', text)) == {"data:"}
    assert 'id="flags"' not in text


def test_a_style_file_serves_figures_sentences_and_tables(mixed, crowdbid, tmp_path, few_figures):
    folder = copied(mixed, tmp_path).folder
    (tmp_path / "paper.toml").write_text(
        'currency = "$"\ntitles = false\nnotes = false\nformats = ["eps"]\n'
        '[labels]\ngreedy = "<Quick>"\noverbid = "Padding"\ngready = "typo"\n'
    )
    ran = crowdbid("report", folder, "--style", tmp_path / "paper.toml")
    assert ran.code == 0
    assert "The style names 'gready', which nothing shows." in ran.err
    assert {each.name for each in (folder / "figures").iterdir()} == {"gain.eps", "gain.csv"}
    shown = (folder / "report.html").read_text(encoding="utf-8").partition('id="reproduce"')[0]
    assert not re.search("greedy|overbid|<Quick>", shown)
    assert "Under &lt;Quick&gt;, against telling the truth: Padding" in shown
    assert "Amounts are in $" in shown
    assert re.search(r"</b> Does lying pay\?.*95% intervals across 3 replications", shown)

    (tmp_path / "paper.toml").write_text("title = false")
    ran = crowdbid("report", folder, "--style", tmp_path / "paper.toml")
    assert (ran.code, "Did you mean 'titles'" in ran.err) == (2, True)
    assert (folder / "figures" / "gain.eps").exists()


def test_a_figure_s_file_of_numbers_is_exact_and_runs_no_formula(tmp_path, few_figures):
    results = study(
        tmp_path, mechanisms=[{"name": "greedy", "label": "=1+é"}], population=LIARS[:2]
    )
    write_report(results)
    path = results.folder / "figures" / "gain.csv"
    stored, table = pd.read_csv(path), figure_data(plot_gain(results))
    assert stored["mechanism"].tolist() == ["'=1+é"]
    numbers = (each.select_dtypes("number") for each in (stored, table))
    pd.testing.assert_frame_equal(*numbers, rtol=1e-14, atol=0)
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")


def test_regret_of_one_round_gets_no_figure_over_rounds(tmp_path):
    results = study(tmp_path, rounds=3, mechanisms=["greedy"], regret={"every": 5})
    (entry,) = (each for each in contents.entries(results) if each.name == "regret-rounds")
    with pytest.raises(NothingToDraw, match="one round only"):
        entry.draw(results)


def test_a_folder_without_results_is_bad_input(crowdbid, tmp_path):
    ran = crowdbid("report", tmp_path)
    assert ran.code == 2
    assert "holds no results" in ran.err
    assert list(tmp_path.iterdir()) == []


def test_equal_results_give_equal_files(mixed, tmp_path, few_figures):
    results = copied(mixed, tmp_path)

    def written():
        paths = [write_report(results), *sorted((results.folder / "figures").iterdir())]
        return [path.read_bytes() for path in paths]

    assert written() == written()


@pytest.mark.parametrize("name", ["swept", "odd_names"])
def test_the_settings_shown_are_the_same_experiment(name, request, tmp_path, few_figures):
    results = copied(request.getfixturevalue(name), tmp_path)
    text = write_report(results).read_text(encoding="utf-8")
    assert "<b>[red]" not in text
    (tmp_path / "study.toml").write_text(html.unescape(re.search(r'"given">(.*?)<', text, re.S)[1]))
    again = read_experiment(tmp_path / "study.toml")
    assert again.model_dump() == read_experiment(results.folder).model_dump()


def test_failures_and_violations_come_first(tmp_path, rules, few_figures):
    mechanisms = [{"name": f"{rules}:{name}", "label": name} for name in ("lavish", "broken")]
    results = study(tmp_path, mechanisms=mechanisms, population=LIARS[:2])
    top, rest = write_report(results).read_text(encoding="utf-8").split('id="findings"')
    rows = results.carriers
    over = ((rows["regret"] > rows["bound"]) | (rows["gain"] > rows["gain_bound"])).sum()
    assert f"Under lavish, {over} times" in top
    assert "3 of 6 jobs failed" in top
    assert "ZeroDivisionError" in top
    assert f"above their bound: {over} under lavish" in rest


def test_a_run_in_which_every_job_failed_still_has_a_report(tmp_path, rules):
    results = study(tmp_path, mechanisms=[f"{rules}:broken"])
    text = write_report(results).read_text(encoding="utf-8")
    assert "3 of 3 jobs failed" in text
    assert "<figure" not in text
    assert findings(results) == []


@pytest.mark.parametrize(
    ("means", "halves", "said"),
    [
        ([2.0], [1.0], "up (+2.00 ± 1.00)"),
        ([-2.0], [0.001], "down (\N{MINUS SIGN}2.00 ± 0.0010)"),
        ([2.0], [2.5], "unclear (+2.00 ± 2.50)"),
        ([0.0], [0.0], "same"),
        ([0.0], [1.0], "unclear (0 ± 1.0)"),
        ([2.0], [None], "differed by +2.00 (one replication, so no interval)"),
        (
            [2.0, 2.0, -3.0, 5.0],
            [1.0, 3.0, 1.0, None],
            "up at 1 and down at 1 and unclear at 2 of 4 sweep points",
        ),
    ],
)
def test_a_direction_needs_an_interval_that_excludes_zero(means, halves, said):
    rows = pd.DataFrame({"gain": means, "gain_ci": halves}, dtype=float)
    assert (
        _difference(rows, "gain", _Wording("up", "down", "unclear", "same")).split() == said.split()
    )


def test_a_search_is_not_reported_as_a_proof(mixed):
    text, rows = sentences(mixed), mixed.carriers.query("mechanism == 'greedy' and round >= 1")
    assert f"Under vcg, a search found no report that beats the truth in {len(rows)} " in text
    assert f"Under greedy, mean regret was {rows['regret'].mean():#.3g} (95% interval 0 to" in text


def test_what_was_not_measured_gets_no_figure_and_no_sentence(tmp_path):
    settings = {"mechanisms": ["greedy"], "population": LIARS[:2], "optimum": "off"}
    results = study(tmp_path, regret={"method": "none"}, **settings)
    assert list(drawable(results)) == ["costs", "map"]
    assert sentences(results) == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "wanted"),
    [
        ({"rounds": 1, "replications": 1}, {"gain", "tightness"}),
        ({"mechanisms": ["vcg"]}, {"regret-bound", "tightness", "learning"}),
        ({"scenario": {"carriers": 3, "orders": 0}}, {"regret-bound", "map"}),
        ({"scenario": {"carriers": 0, "orders": 3}}, {"costs", "map"}),
        ({"regret": {"method": "gain"}}, {"gain", "cases", "learning"}),
        (
            {"mechanisms": [f"posted-price(share=0.{tenth})" for tenth in range(1, 10)] + ["vcg"]},
            {"tradeoff", "regret-bound", "cases", "actions"},
        ),
        (
            {"mechanisms": ["greedy"], "sweep": {"seed": [1, 2], "scenario.orders": [3, 6, 90]}},
            {"sweep-gain", "sweep-regret", "sweep-cost-ratio"},
        ),
        (
            {"mechanisms": ["greedy"], "sweep": {"seed": [*range(6)], "rounds": [1, 2, 3]}},
            {"sweep-gain", "sweep-regret"},
        ),
        (
            {
                "mechanisms": ["greedy"],
                "regret": {"method": "none"},
                "sweep": {"shares": [[0.5, 0.25, 0.25], [0.2, 0.6, 0.2], [0.2, 0.2, 0.6]]},
            },
            {"payoffs", "replicator", "sweep-spend"},
        ),
    ],
)
def test_every_figure_fits_its_frame_in_the_edge_cases(tmp_path, settings, wanted):
    results = study(tmp_path, **{"population": LIARS} | settings)
    figures = drawable(results)
    assert wanted <= figures.keys()
    for text in (sentences(results), *map(words, figures.values())):
        assert not re.search(r"\bnan\b|<NA>", text)
