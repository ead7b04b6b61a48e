"""`bmf export` to a page, which is tried in a browser."""

import html
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.files import DISHES, ROOT, csv_rows, write_table

import bmf_cli

ACCESS, STAFF, DUTIES = (ROOT / "sample_data" / name for name in ("access.csv", "staff.csv", "duties.csv"))
MARKUP = [
    "</script><script>window.ran=1</script>",
    '"><img src=x onerror="window.ran=1">',
    "<!-- {{ 7*7 }} &amp; '",
    "</style></svg><b>bold</b>",
]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("The page is tested in Chromium, which is not on the PATH.")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def opened(browser):
    """Opens a page. It must log no error, and fetch nothing."""
    page, problems = browser.new_page(), []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda request: request.url.endswith(".html") or problems.append(request.url))

    def open_page(name):
        page.goto(Path(name).resolve().as_uri())
        return page

    yield open_page
    page.close()
    assert problems == []


@pytest.fixture
def roles(bmf):
    line = "boolean -k auto --long user,permission --effort 0.1 -o r"
    assert bmf(line, ACCESS, "--attributes", STAFF, "--exclusive", DUTIES).status == 0
    assert bmf("export r -o r.html", ACCESS, "--attributes", STAFF).report["rows"] == 30
    bmf("review r -o findings.csv", ACCESS, "--attributes", STAFF)
    return csv_rows("findings.csv")[1:]


def findings(page):
    return [row.split("\t") for row in page.locator("#finding-table tbody tr").all_inner_texts()]


def test_a_search_shows_the_factors_and_the_exceptions(opened, roles):
    page = opened("r.html")
    page.fill("#query", "U11")
    card = page.inner_text("#matches")
    assert "Row u11" in card and "(department=Sales)" in card and "(department=Support)" not in card
    assert {*re.search("beyond its factors: (.*)", card)[1].split(", ")} == {
        "tickets:read",
        "tickets:reply",
        "logs:read",
    }
    page.fill("#query", "servers:ssh")
    assert "beyond their factors: u17" in page.inner_text("#matches")
    page.fill("#query", "u")
    assert page.locator("#matches article").count() == 10 and "the first 10" in page.inner_text("#match-count")


def test_the_findings_are_those_of_review_and_can_be_sorted_and_filtered(opened, roles):
    page = opened("r.html")
    assert [[*line[:3], line[4]] for line in findings(page)] == [[*line[:3], line[4]] for line in roles]
    page.click("th button:text-is('Row')")
    assert [line[1] for line in findings(page)] == sorted(line[1] for line in roles)
    for is_falling in (True, False):
        page.click("th button:text-is('Score')")
        scores = [float(line[3]) for line in findings(page)]
        assert scores == sorted(scores, reverse=is_falling)
    page.select_option("#value", label="Operations")
    assert {line[1] for line in findings(page)} == {"u05", "u15", "u30"}
    page.select_option("#kind", "conflict")
    assert {line[1] for line in findings(page)} == {"u15", "u30"}
    page.select_option("#field", label="title")
    page.select_option("#value", label="Manager")
    assert [line[1] for line in findings(page)] == ["u08"]


def test_it_works_by_keyboard_and_on_a_phone(opened, roles):
    page = opened("r.html")
    while page.evaluate("document.activeElement.id") != "query":
        page.keyboard.press("Tab")
    page.keyboard.type("u03")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.url.endswith("#factor-0")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.evaluate("document.activeElement.textContent").count("u") == 8
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_names_full_of_markup_stay_text(bmf, opened):
    labels = [f"{MARKUP[row % 4]}{row}" for row in range(40)]
    a = np.kron(np.eye(2), np.ones((20, 2)))
    a[0, 0], a[1, 3] = 0, 1
    write_table("<i>.csv", a, labels, MARKUP)
    pd.DataFrame({"id": labels, MARKUP[1]: np.repeat(MARKUP[:2], 20)}).to_csv("records.csv", index=False)
    write_table("v.csv", a[[2, -1]], MARKUP[2:], MARKUP)
    bmf("boolean <i>.csv -k 2 --keep v.csv --effort 0.01 -o r")
    assert bmf("export r <i>.csv --attributes records.csv --since v.csv -o r.html --title", MARKUP[0]).status == 0
    page = opened("r.html")
    page.fill("#query", "onerror")
    page.locator("#factor-table button").first.click()
    assert page.title() == MARKUP[0] and page.evaluate("window.ran") is None
    assert page.locator("img, i").count() == 0 and page.locator("script").count() == 2
    assert all(name in page.inner_text("#factors") for name in MARKUP) and labels[1] in page.inner_text("#matches")
    assert {line[1] for line in findings(page)} == {*labels[:2]}


@pytest.mark.parametrize("command", ["gf2 -k 3", "frobenius -k 20", "cover", "kbmf-plus -k 2", "boolean -k auto"])
def test_any_result_has_a_page_with_the_parts_that_apply(bmf, opened, command):
    rank = bmf(f"{command} -o r", DISHES).report["rank"]
    bmf("export r -o r.html", DISHES)
    page = opened("r.html")
    assert page.locator("#factor-table tbody tr").count() == rank and page.locator("#picture image").count() == 1
    assert page.locator("#changes, th:text-is('Rule')").count() == 0
    assert command.startswith(("cover", "boolean")) or page.locator("#findings, th:text-is('Evidence')").count() == 0


def test_noise_has_no_findings(bmf, opened, a):
    bmf("boolean a.csv -k auto --effort 0.05 -o r")
    bmf("export r a.csv -o r.html")
    page = opened("r.html")
    assert "No factor pays" in page.inner_text("#summary") and page.locator("#findings").count() == 0


def test_a_large_page_says_what_it_leaves_out(bmf, opened, roles, monkeypatch, small_blocks):
    monkeypatch.setattr("bmf_cli.analysis.export.search_data.ROW_BYTES", 300)
    monkeypatch.setattr("bmf_cli.analysis.export.search_data.COLUMN_BYTES", 300)
    monkeypatch.setattr("bmf_cli.analysis.export.search_data.MOST_FINDINGS", 5)
    bmf("export r -o r.html", ACCESS, "--attributes", STAFF)
    page = opened("r.html")
    page.fill("#query", "u0")
    notice = page.inner_text("#summary .notice")
    assert all(words in notice for words in ("of the 30 rows", "of the 20 columns", "Of the 11 extra findings"))
    assert "undefined" not in page.inner_text("main")


@pytest.mark.parametrize(
    "line",
    [
        "boolean -k 3 --miss-cost 2 --seed 4 --effort 0.05 --drop-columns egg",
        "lp -k 2 -p 2 --effort 0.05",
        "kbmf-plus -k 4 --product gf2 --baseline",
        "cover --size-weights 1,1,1,1 --max-row-factors 2 --effort 0.05",
        "cover --product integer --effort 0.05",
    ],
)
def test_the_command_on_the_page_repeats_the_run(bmf, line):
    first = bmf(f"{line} -o r", DISHES).report
    bmf("export r -o r.html", DISHES)
    _, command, *arguments = shlex.split(html.unescape(re.search("<pre>(.*)</pre>", Path("r.html").read_text())[1]))
    again = bmf(command, *arguments, "-o", "again").report
    assert all(again[key] == first[key] for key in ("files", "options", "product", "p"))


def test_a_page_has_no_phone_number_unless_that_field_is_chosen(bmf, roles):
    assert "555-01" not in Path("r.html").read_text()
    bmf_cli.load("r").export(ACCESS, "r.html", attributes=STAFF, attribute_columns="department,title,phone", since="r")
    assert all(text in Path("r.html").read_text() for text in ("555-01", "7 the same"))


def test_the_attributes_of_a_page_may_come_from_a_pipe(bmf, roles):
    bmf("export r -o piped.html --attributes -", ACCESS, stdin=Path(STAFF).read_bytes())
    assert "department=" in Path("piped.html").read_text()


def test_what_cannot_be_exported_is_refused(bmf, roles):
    Path("mine.html").write_text("notes")
    assert bmf("export r -o mine.html", ACCESS).refused("exists") and Path("mine.html").read_text() == "notes"
    assert bmf("export r -o r.pdf", ACCESS).refused(".html")
    assert bmf("export r -o r.h5ad --since r", ACCESS).refused("--since")
    Path("fewer.csv").write_text("".join(line for line in ACCESS.read_text().splitlines(True) if "u07" not in line))
    assert bmf("export r fewer.csv -o r.html").refused("bmf apply")
