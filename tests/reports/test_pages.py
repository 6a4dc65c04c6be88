import html
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from markdown_it import MarkdownIt

from filterbench import wording
from filterbench.reports import outputs
from filterbench.reports.formats import latex
from filterbench.reports.pages import skill
from filterbench.reports.pages.summary import summary
from filterbench.scoring.views import RunView

SPREAD = np.linspace(0.9, 1.1, 8)


def rendered(markdown):
    return MarkdownIt().enable(["table", "strikethrough"]).render(markdown)


def texts(page, tag):
    """The first line of each element, without our own bold."""
    found = re.findall(rf"<{tag}(?: [^>]*)?>(.*?)</{tag}>", page, re.DOTALL)
    return [html.unescape(re.sub("</?strong>|<br>.*", "", text)) for text in found]


def table_rows(markdown):
    return [
        texts(row, "t[hd]") for row in re.findall("<tr>.*?</tr>", rendered(markdown), re.DOTALL)
    ]


def leaderboard(results):
    return outputs.report_files(results)["leaderboard.md"].decode()


def test_the_leaderboard_opens_with_the_verdicts_of_each_paper(results_of):
    verdicts = ["reproduced", "reproduced", "not reproduced", "error", "skipped"]
    claims = [
        {"experiment": "ab"[place % 2], "claim": str(place), "verdict": verdict}
        for place, verdict in enumerate(verdicts)
    ]
    results = results_of({"a": {}, "b": {"kf": SPREAD}}, claims)
    for experiment in results.run["experiments"].values():
        experiment["paper"] = "Kalman 1960"
    head, row = table_rows(leaderboard(results))[:2]
    assert dict(zip(head, row, strict=True)) == {
        "Paper": "Kalman 1960",
        "Statements": "5",
        "Reproduced": "2",
        "Not reproduced": "1",
        "In part": "0",
        "Error": "1",
        "Skipped": "1",
        "Unexpected": "2",
    }


def test_the_ranking_shows_ties_divergence_reuse_and_causes(results_of):
    entries = {
        "broken": {"status": "failed", "note": "ValueError: no"},
        "unfit": {"status": "skipped", "note": "needs a linear model"},
        "poor": np.append(2 * SPREAD[:-1], np.inf),
        "best": {"rmse": SPREAD, "reused": True},
        "twin": SPREAD[::-1] * 1.001,
    }
    results = results_of({"e": entries})
    head, *rows = table_rows(leaderboard(results))
    shown = dict(zip(head, map(list, zip(*rows, strict=True)), strict=True))
    assert shown["Entry"] == ["best", "twin", "poor ‡", "broken", "unfit"]
    assert shown["Rank"] == ["1", "1", "3", "–", "–"]
    assert shown["RMSE"][2] == "2 (1.80 to ∞)"
    assert shown["Diverged"][2] == "1 of 8"
    assert shown["Time per cycle"][:2] == ["10 µs†", "10 µs"]
    assert shown["Note"][3:] == ["failed: ValueError: no", "skipped: needs a linear model"]
    for part in (
        "broken failed: ValueError: no",
        "unfit skipped: needs",
        "8 of 40 runs were reused",
    ):
        assert part in summary(results)


def test_a_large_run_shows_only_added_entries_beside_the_best(results_of):
    entries = {f"entry-{i}": (1 + i) * SPREAD for i in range(40)}
    text = summary(results_of({"e": entries | {"mine": {"rmse": 5.5 * SPREAD, "added": True}}}))
    assert re.findall(r"(\d+) +(entry-\d+|mine)", text) == [("1", "entry-0"), ("6", "mine")]


@pytest.mark.usefixtures("blank_figures")
def test_a_large_run_has_a_short_leaderboard_with_what_fails_and_who_wins(results_of):
    entries = {f"entry-{i}": (1 + i) * SPREAD for i in range(30)}
    entries["mine"] = {"rmse": 2.5 * SPREAD, "added": True}
    failed = {"verdict": "not reproduced", "expected": "not reproduced", "says": "It is fast."}
    claims = [
        {"experiment": "e0", "claim": name, "statement": "speed", "quantity": "ratio"} | more
        for name, more in (("a", {}), ("b", failed), ("c", failed))
    ]
    text = leaderboard(results_of({f"e{i}": entries for i in range(8)}, claims))
    assert len(text.encode()) < outputs.MAX_LEADERBOARD_BYTES
    rows = [row[1:] for row in table_rows(text)]
    assert rows.count(["It is fast.", "≤ 1", "0.500 (0.400 to 0.600)"]) == 1
    assert "fails in 2 of 3 claims" in text
    assert rows.count(["entry-0", "1 (0.900 to 1.10)", "1", "mine: rank 3, 2.5×"]) == 8


@pytest.mark.usefixtures("blank_figures")
def test_rows_are_cut_openly_if_even_that_is_too_long(results_of, monkeypatch):
    results = results_of({f"e{i}": {"kf": SPREAD} for i in range(7)})
    monkeypatch.setattr(outputs, "MAX_LEADERBOARD_BYTES", 0)
    assert "pages have 2 more rows" in leaderboard(results)


def test_skill_is_that_of_each_filters_best_entry(results_of):
    def etkf(members, rmse):
        return {"filter": "etkf", "parameters": {"members": members}, "rmse": rmse * SPREAD}

    first = {"oi": 2 * SPREAD, "climatology": 4 * SPREAD, "small": etkf(5, 3), "large": etkf(20, 1)}
    second = {"oi": 2 * SPREAD, "ekf": SPREAD / 2, "etkf": [np.inf] * 8}
    a, b = skill.contests_between_filters(RunView(results_of({"a": first, "b": second})))
    found = {
        (contest.name, kind): (
            part.own,
            contest.ratio_to_best(part).value,
            contest.skill(part).value,
        )
        for contest in (a, b)
        for kind, part in contest.best_by_filter.items()
    }
    assert found["a", "etkf"] == ("large", 1, 0.75)
    assert (found["a", "oi"], found["b", "oi"]) == (("oi", 2, 0.5), ("oi", 4, 0))
    assert found["b", "etkf"][1:] == (np.inf, -np.inf)


def test_every_link_leads_to_a_file(awkward):
    links = [
        page.parent / target
        for page in awkward[1].rglob("*.md")
        for target in re.findall(r'(?:href|src)="([^"]*)"', rendered(page.read_text("utf-8")))
    ]
    assert len(links) > 40
    assert all(link.is_file() for link in links)


def test_names_stay_text_in_markdown(awkward, awkward_names):
    source = (awkward[1] / "leaderboard.md").read_text("utf-8")
    page = rendered(source)
    for tag in ("td", "li", "h2"):
        assert set(awkward_names) <= set(texts(page, tag))
    assert not re.search(r"<(b|em|ol)>", page)
    assert not re.search(r"(?<!\\)\$", source)  # GitHub would set it as mathematics


def test_names_stay_text_in_html_and_figures(awkward, awkward_names):
    page = (awkward[1] / "report.html").read_text("utf-8")
    assert set(awkward_names) <= set(texts(page, "td"))
    assert "<b>" not in page
    [figure] = awkward[1].glob("figures/*/scores.svg")
    drawn = {element.text for element in ElementTree.parse(figure).findall(".//{*}text")}
    assert set(awkward_names) <= drawn


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("50%_é", r"50\%\_é"),
        ("a|b", r"a\textbar{}b"),
        (r"$\x{}$", r"\$\textbackslash{}x\{\}\$"),
        ("β ≤ m₀", r"\ensuremath{\beta} \ensuremath{\le} m\textsubscript{0}"),
        ("[a]--b", "{[}a]-{}-b"),
    ],
)
def test_names_stay_text_in_latex(text, expected):
    assert latex.escape(text) == expected


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_tables_compile(awkward, tmp_path):
    tables = "\n\n".join(path.read_text("utf-8") for path in awkward[1].glob("tables/*.tex"))
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{preamble}\n{tables}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.29, "0.290"), (14, "14"), (1234.5, "1234"), (1.5e-7, "1.50e-7"), (2e30, "2.00e30")],
)
def test_numbers_keep_three_digits(value, text):
    assert wording.number(value) == text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.usefixtures("blank_figures")
def test_the_latex_tables_fit_an_article(gallery, tmp_path):
    gallery.save(tmp_path)
    inputs = "\n\n".join(rf"\input{{tables/{p.name}}}" for p in tmp_path.glob("tables/*.tex"))
    opening = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "all.tex").write_text(rf"{opening} {inputs} \end{{document}}")
    command = ["pdflatex", "-halt-on-error", "all.tex"]
    printed = subprocess.check_output(command, cwd=tmp_path, stdin=subprocess.DEVNULL)
    assert b"Overfull \\hbox" not in printed
