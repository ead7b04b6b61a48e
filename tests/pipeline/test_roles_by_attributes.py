"""The whole job on a made-up company: mining roles from an HR file, explaining, reviewing, hiring and updating."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import oracle
from support.company import LONG, Company, grants_of, read_model, write_model
from support.files import csv_rows, write_matrix

import bmf_cli

MINE = f"boolean a.csv {LONG} -k auto --effort 0.05"


@pytest.fixture
def company():
    """With a project that no attribute explains. Its export is a.csv, and its records are hr.csv."""
    company = Company(0, 600)
    company.add_role("project", 5)
    for user in company.some(30):
        company.held[user].add("project")
    for department in range(company.DEPARTMENTS):  # what a department has, none of its titles can be seen to have
        for title in range(company.TITLES):
            company.roles[f"title{department}.{title}"] -= company.roles[f"department{department}"]
    save(company)
    return company


def save(company):
    company.export("a.csv")
    company.records().to_csv("hr.csv", index=False)


def true_names(company, folder):
    """The roles of each user in a result, by the names of the true roles with just those permissions."""
    held, roles = read_model(folder)
    names = {frozenset(items): role for role, items in company.roles.items()}
    return {user: {names.get(frozenset(roles[role])) for role in own} for user, own in held.items()}


def listed(done):
    assert (done.status, done.err) == (0, "")
    return pd.DataFrame(csv.DictReader(io.StringIO(done.out.decode())))


def cells(lines):
    return {*zip(lines["row"], lines["column"], strict=True)}


def test_roles_are_found_with_their_rules_and_without_leftovers(bmf, company):
    report = bmf(f"{MINE} --attributes hr.csv -o r").report
    assert true_names(company, "r") == company.held and report["rank"] == len(company.roles)
    rules = {factor["rule"]["text"] for factor in report["factors"] if factor["rule"]}
    assert rules == {
        f"{field}={value}" for field in ("department", "title", "site") for value in company.records()[field]
    }
    assert report["attributes"]["rows_without_record"] == 0 and bmf("verify r a.csv").report["ok"]
    assert bmf(f"{MINE} --attributes hr.csv --threads 1 -o s").report["files"] == report["files"]


def test_rows_with_a_wrong_an_empty_or_no_record_keep_the_roles_that_they_hold(bmf, company):
    records = company.records()
    tidy = records.index[~records["user"].isin({user for user, _ in company.bad_grants()})]
    wrong, empty, gone = tidy[:12], tidy[12:24], tidy[24:36]
    records.loc[wrong, "site"] = np.where(records["site"][wrong] == "site0", "site1", "site0")
    records.loc[empty, "title"] = ""
    records.drop(gone).to_csv("hr.csv", index=False)
    facts = bmf(f"{MINE} --attributes hr.csv -o r").report["attributes"]
    assert true_names(company, "r") == company.held
    assert facts["rows_without_record"] == 12 and {*facts["doubted_rows"]} == {*records["user"][wrong]}
    findings = listed(bmf("review r a.csv --attributes hr.csv"))
    assert cells(findings[: len(company.bad_grants())]) == company.bad_grants()
    doubted = findings[findings["row"].isin(facts["doubted_rows"]) & findings["column"].str.startswith("site")]
    assert len(doubted) > 12 and doubted["reason"].str.contains("its cells suggest otherwise").mean() > 0.9


def test_shuffled_attributes_change_nothing_and_give_no_rule(bmf, company):
    records = company.records()
    records.assign(user=np.random.default_rng(0).permutation(records["user"])).to_csv("hr.csv", index=False)
    report = bmf(f"{MINE} --attributes hr.csv -o r").report
    shown = bmf("show r --attributes hr.csv").report
    assert not any(factor["rule"] for factor in report["factors"] + shown["factors"])
    assert not report["attributes"]["doubted_rows"]


def test_an_attribute_that_is_only_depth_makes_no_factor():
    a = oracle.uneven_noise(np.random.default_rng(0), 1000, 200)
    records = pd.DataFrame({"row": np.arange(1, 1001), "counts": a.sum(axis=1)})
    result = bmf_cli.factorize(a, "auto", product="boolean", effort=0.1, attributes=records)
    assert "own rates" in result.report["notes"][0] and result.report["options"]["attributes"] == "a table"


def test_show_explains_any_result(bmf, company):
    write_model("approved", company.held, company.roles)
    factors = {
        each["name"]: each["rule"]
        for each in bmf("show approved --product boolean --attributes hr.csv").report["factors"]
    }
    assert factors["site1"] == {"text": "site=site1", "precision": 1, "recall": 1}
    assert factors["project"] is factors["staff"] is None
    assert b"site=site1" in bmf("show approved --product boolean --attributes hr.csv --text").out
    bmf(f"frobenius a.csv {LONG} -k 4 --effort 0.02 -o r")
    rules = bmf_cli.load("r").rules(company.records(), "department")
    assert any(rules) and all("title" not in rule["text"] for rule in rules if rule)


@pytest.mark.parametrize("result", ["r", "approved --product boolean"])
def test_a_review_puts_the_bad_and_the_missing_grants_first(bmf, company, small_blocks, result):
    write_model("approved", company.held, company.roles)
    bmf(f"{MINE} --attributes hr.csv -o r")
    findings = listed(bmf(f"review {result} a.csv {LONG} --attributes hr.csv"))
    extra, missing = (findings[findings["kind"] == kind] for kind in ("extra", "missing"))
    bad = company.bad_grants()
    assert cells(extra[: len(bad)]) == bad and extra[len(bad) :]["column"].str.startswith("request").all()
    assert cells(missing) == company.missing & grants_of(company.held, company.roles)
    assert all(each["score"].astype(float).is_monotonic_decreasing for each in (extra, missing))
    first = extra[extra["column"].str.startswith("site")].iloc[0]
    own_site = company.records().set_index("user")["site"][first["row"]]
    assert f"which is for site={first['column'][:5]}; this row has site={own_site}" in first["reason"]
    assert (
        listed(bmf(f"review {result} a.csv {LONG} --attributes hr.csv --top 3"))["kind"].tolist()
        == ["extra"] * 3 + ["missing"] * 3
    )


def test_a_review_without_attributes_goes_by_the_noise_model(bmf):
    rng = np.random.default_rng(0)
    clean = np.kron(rng.random((300, 4)) < 0.3, np.ones((1, 10))) > 0
    write_matrix("a.csv", a := clean ^ (rng.random(clean.shape) < 0.02))
    bmf("boolean a.csv -k 4 --effort 0.05 -o r")
    findings = pd.DataFrame(bmf_cli.load("r").review(a))
    for kind, flipped in (("extra", a & ~clean), ("missing", clean & ~a)):
        assert cells(findings[findings["kind"] == kind]) == {
            *map(tuple, (np.argwhere(flipped) + 1).astype(str).tolist())
        }


def test_a_new_hire_gets_the_columns_of_their_rules(bmf, company):
    bmf(f"{MINE} --attributes hr.csv -o r")
    old = {*company.held}
    company.hire(10)
    company.records().to_csv("hr.csv", index=False)
    lines = listed(bmf("suggest r a.csv --attributes hr.csv"))
    hired = {user: roles for user, roles in company.held.items() if user not in old}
    assert cells(lines[~lines["row"].isin(old)]) == grants_of(hired, company.roles)
    assert {grant for grant in company.missing if grant[0] in old} <= cells(lines)
    assert listed(bmf("suggest r a.csv --attributes hr.csv --top 2"))["row"].value_counts().unique().tolist() == [2]


@pytest.mark.parametrize("old", ["r", "approved"])
def test_an_update_follows_the_rules(bmf, company, old):
    write_model("approved", company.held, company.roles)
    bmf(f"{MINE} --attributes hr.csv --attribute-columns department,title,site -o r")
    company.next_month()
    save(company)
    report = bmf(f"{MINE} --update {old} --attributes hr.csv -o next").report
    assert true_names(company, "next") == company.held
    assert len(report["options"]["attribute_columns"]) == (3 if old == "r" else 0)


def test_somebody_who_has_moved_follows_the_record_before_the_grants_do(bmf, company):
    bmf(f"{MINE} --attributes hr.csv -o r")
    user = next(user for user, roles in company.held.items() if "site0" in roles)
    company.held[user] ^= {"site0", "site1"}
    company.records().to_csv("hr.csv", index=False)
    bmf(f"{MINE} --update r --attributes hr.csv -o next")
    assert true_names(company, "next") == company.held


def test_a_renamed_department_keeps_its_role(bmf, company):
    bmf(f"{MINE} --attributes hr.csv -o r")
    company.records().replace("department1", "renamed").to_csv("hr.csv", index=False)
    done = bmf(f"{MINE} --update r --attributes hr.csv -o next")
    assert "'department=department1'" in done.err and b"department=renamed" in done.out
    assert true_names(company, "next") == company.held


def test_roles_are_updated_without_attributes_only_on_request(bmf, company):
    before = bmf(f"{MINE} --attributes hr.csv -o r").report["factors"]
    assert bmf(f"{MINE} --update r -o next").refused("Add --attributes") and not Path("next").exists()
    assert bmf("cover a.csv --update r -o next").refused("Add --attributes")
    with pytest.raises(bmf_cli.InputError, match="follow rules"):
        bmf_cli.factorize("a.csv", "auto", product="boolean", update=bmf_cli.load("r"))
    bmf(f"{MINE} --update r --no-stored-options -o next")
    assert [each["rule"] for each in bmf_cli.load("next").report["factors"]][: len(before)] == [
        each["rule"] for each in before
    ]
    company.records().drop(columns="site").to_csv("hr.csv", index=False)
    assert bmf(f"{MINE} --update r --attributes hr.csv -o next").refused("needs the field 'site'")


@pytest.mark.parametrize(
    "limit", ["--max-row-factors 3", "--max-factor-columns 4", "--min-factor-rows 70", "--from-below"]
)
def test_roles_keep_to_the_limits(bmf, company, limit):
    assert any(factor["rule"] for factor in bmf(f"{MINE} --attributes hr.csv {limit} -o r").report["factors"])
    assert bmf("verify r a.csv").report["ok"]


def test_the_text_of_records_stays_text(bmf, company):
    company.records().replace("site0", '=cmd|"x",\x1b[2J').rename(columns={"site": "@site"}).to_csv(
        "hr.csv", index=False
    )
    bmf(f"{MINE} --attributes hr.csv -o r")
    assert b"\x1b" not in bmf("show r --text").out
    bmf("review r a.csv --attributes hr.csv -o findings.csv")
    lines = csv_rows("findings.csv")
    assert {*map(len, lines)} == {5} and any('@site==cmd|"x"' in line[4] for line in lines)
    assert not any(cell.startswith(("=", "@")) for line in lines for cell in line)


@pytest.mark.parametrize(
    "line,word",
    [
        (f"boolean a.csv {LONG} -k 5 --attributes hr.csv", "bmf show"),
        (f"{MINE} --attributes hr.csv --stream", "all rows"),
        (f"{MINE} --attribute-columns site", "Add that"),
        (f"{MINE} --attributes none.csv", "none.csv"),
        ("review r a.csv --attributes hr.csv -o hr.csv", "is an input"),
    ],
)
def test_what_cannot_work_is_refused(bmf, company, line, word):
    bmf(f"boolean a.csv {LONG} -k 1 --effort 0.001 -o r")
    assert bmf(line).refused(word) and Path("hr.csv").read_text().startswith("user,")
