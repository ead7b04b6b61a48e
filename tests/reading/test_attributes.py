"""--attributes: reading the table, and joining it to the rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmf_cli
from bmf_cli.reading.attributes import read_attributes

USERS = [f"u{number:02}" for number in range(40)]
RECORDS = pd.DataFrame(
    {
        "boss": [USERS[number // 10] for number in range(40)],
        "user": USERS,
        "team": ["Red", "Blue"] * 20,
        "grade": np.arange(40) % 5,
    }
)


def texts(given, labels=USERS, fields=()):
    attributes = read_attributes(given, fields).joined(labels).of_rows
    return [[field.text(row) for field in attributes.fields] for row in range(attributes.rows)]


def saved(frame, name="hr.csv", before="", after="", encoding="utf-8", **options):
    Path(name).write_bytes((before + frame.to_csv(index=False, **options) + after).encode(encoding))
    return name


def as_h5ad(frame):
    data = pytest.importorskip("anndata").AnnData(np.zeros((40, 1)), obs=frame.set_index("user"))
    data.write_h5ad("hr.h5ad")
    return data


FORMS = {
    "frame": lambda: RECORDS,
    "index": lambda: RECORDS.set_index("user"),
    "semicolons": lambda: saved(RECORDS, sep=";"),
    "utf-16": lambda: saved(RECORDS, sep="\t", encoding="utf-16"),
    "title": lambda: saved(RECORDS, before="Staff as of May\n\n"),
    "empty rows": lambda: saved(RECORDS, after=",,,\n\n,,,\n"),
    "another order": lambda: saved(RECORDS[::-1]),
    "repeated": lambda: saved(pd.concat([RECORDS, RECORDS[:5]])),
    "capital labels": lambda: saved(RECORDS.assign(user=RECORDS["user"].str.upper())),
    "stray capitals": lambda: saved(RECORDS.assign(team=[" RED", "blue ", *RECORDS["team"][2:]])),
    "parquet": lambda: RECORDS.to_parquet("hr.parquet") or "hr.parquet",
    "xlsx": lambda: pytest.importorskip("openpyxl") and (RECORDS.to_excel("hr.xlsx", index=False) or "hr.xlsx"),
    "json": lambda: RECORDS.to_json("hr.json", orient="records") or "hr.json",
    "anndata": lambda: as_h5ad(RECORDS),
    "h5ad": lambda: as_h5ad(RECORDS) is None or "hr.h5ad",
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_table_as_people_save_it_gives_the_same_records(form):
    expected = [[f"boss={boss}", f"team={team}", f"grade={grade}"] for boss, _, team, grade in RECORDS.to_numpy()]
    assert texts(form()) == expected


def test_numbers_match_as_labels_once_a_spreadsheet_has_dropped_their_zeros():
    assert texts(pd.DataFrame({"id": [7.0, 120.0], "team": ["a", "b"]}), ["0120", "007"]) == [["team=b"], ["team=a"]]


def test_labels_that_differ_only_in_case_stay_apart():
    assert texts(pd.DataFrame({"id": ["ann", "Ann"], "team": ["a", "b"]}), ["Ann", "ann"]) == [["team=b"], ["team=a"]]


def test_rows_without_a_record_and_records_without_a_row_are_counted():
    joined = read_attributes(RECORDS[5:], ["TEAM"]).joined(USERS[:30])
    assert joined.facts == {
        "label_field": "user",
        "fields": ["team"],
        "rows_without_record": 5,
        "records_without_row": 10,
    }
    assert joined.other_labels == USERS[30:] and joined.of_rows.fields[0].text(0) == "no team"


def test_words_for_no_value_are_empty_cells_and_na_is_a_region():
    frame = pd.DataFrame({"id": list("abc"), "region": ["NA", "n/a", "EU"], "age": ["30", "", "30.0"]})
    assert [row[0] for row in texts(frame, list("abc"))] == ["region=NA", "no region", "region=EU"]
    assert len(read_attributes(frame, ()).joined(list("abc")).of_rows.fields[1].values) == 1


@pytest.mark.parametrize(
    "frame,fields,words",
    [
        (RECORDS.assign(user=["u00", *range(39)], boss=1), (), "hr.csv has a record for only 1 of the 40 rows"),
        (pd.concat([RECORDS, RECORDS[3:4].assign(team="Green")]), (), "'u03' twice, in records 4 and 41.*team=Green"),
        (RECORDS, ["floor"], "'floor', which hr.csv lacks"),
        (RECORDS[["user"]], (), "no field beside the labels"),
        (RECORDS[:0], (), "hr.csv"),
    ],
)
def test_a_table_that_cannot_be_joined_is_refused(frame, fields, words):
    with pytest.raises(bmf_cli.InputError, match=words):
        texts(saved(frame), fields=fields)


def test_a_refusal_does_not_send_the_user_to_options_that_do_not_apply():
    with pytest.raises(bmf_cli.InputError, match="do not apply to --attributes"):
        texts(saved(RECORDS.assign(team="Süd"), encoding="cp1252"))
