import shutil

import numpy as np
import pytest
from support import oracle
from support.files import DISHES, ROOT, read_factors
from support.problems import fitted_model

import bmf_cli


@pytest.mark.parametrize("folder", sorted((ROOT / "tests/stored").glob("schema-1/*")), ids=lambda folder: folder.name)
def test_stored_results_still_open(bmf, folder):
    for run in folder.glob("*-seed0") if (folder / "sweep.json").exists() else [folder]:
        result, (u, v) = bmf_cli.load(run), read_factors(run)
        assert np.array_equal(result.U, u) and np.array_equal(result.V, v)
        assert (result.row_labels[0], result.column_names[0]) == ("pizza", "butter")
        assert bmf("verify", run, DISHES).report["ok"]
        assert bmf("apply", run, DISHES).report["cost"] == result.cost
    assert bmf("show", folder).status == 0


def test_a_stored_sweep_resumes(bmf):
    shutil.copytree(ROOT / "tests/stored/schema-1/sweep", "s")
    shutil.copytree(ROOT / "sample_data", "sample_data")
    runs = bmf("sweep sample_data/dishes.csv --ranks 1-3 --commands kbmf-plus -o s").report["runs"]
    assert [run["reused"] for run in runs] == [True, True, False]
    cells = np.loadtxt(DISHES, str, delimiter=",")[1:, 1:].astype(float)
    for run in runs:
        u, v = read_factors(run["path"])
        bits = oracle.description_bits(cells, u, v, fitted_model(cells, u, v, "integer"), "integer")
        assert run["description_length"] == pytest.approx(bits, abs=0.01)


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests/stored").glob("schema-1-roles/*")), ids=lambda folder: folder.name
)
def test_stored_roles_still_open(bmf, folder):
    access = ROOT / "sample_data/access.csv"
    result, (u, v) = bmf_cli.load(folder), read_factors(folder)
    assert np.array_equal(result.U, u) and np.array_equal(result.V, v)
    assert (result.row_labels[0], result.column_names[0]) == ("u01", "mail:use")
    assert bmf("verify", folder, access).report["ok"]
    assert bmf("apply", folder, access).report["cost"] == bmf("show", folder).report["cost"] == result.cost


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests/stored").glob("schema-1-models/*")), ids=lambda folder: folder.name
)
def test_stored_models_still_open(bmf, folder):
    access = ROOT / "sample_data/access.csv"
    result = bmf_cli.load(folder)
    assert result.factor_names[0] == ("staff" if folder.name.startswith("kept") else "factor_1")
    assert bmf("verify", folder, access).report["ok"]
    assert bmf("apply", folder, access).report["cost"] <= bmf("show", folder).report["cost"] == result.cost


def test_a_stored_experiment_is_shown_and_resumes(bmf):
    shutil.copytree(ROOT / "tests/stored/schema-1-experiments/varied", "s")
    shutil.copytree(ROOT / "sample_data", "sample_data")
    assert sorted(run["cost"] for run in bmf("show s").report["runs"]) == [3, 6, 44, 70]
    data = "sample_data/dishes.csv sample_data/new_dishes.csv --each"
    runs = bmf(f"sweep {data} --ranks 2 --commands boolean --vary miss-cost=1,2 --effort 0.05 -o s").report["runs"]
    assert [run["reused"] for run in runs] == [True] * 4


@pytest.mark.parametrize("name,first_column", [("lists", "groups=staff"), ("long", "crm+read")])
def test_a_stored_result_still_reads_its_export_as_it_did(bmf, name, first_column):
    folder = ROOT / "tests/stored/schema-1-exports" / name
    assert bmf_cli.load(folder).column_names[0] == first_column
    assert bmf("verify", folder, folder.with_suffix(".csv")).report["ok"]
    assert bmf("apply", folder, folder.with_suffix(".csv")).report["cost"] == 0


UPDATES = ROOT / "tests/stored/schema-1-updates"


@pytest.mark.parametrize("name", ["retired", "common-from-below", "common-from-below-all-rows", "names-with-nul"])
def test_stored_updates_and_common_columns_still_open(bmf, name):
    folder, data = UPDATES / name, UPDATES / f"{name}.csv"
    result = bmf_cli.load(folder)
    assert bmf("verify", folder, data).report["ok"]
    assert bmf("apply", folder, data).report["cost"] == result.cost
    assert (result.row_labels[0] == "ann\0") == (name == "names-with-nul")
    assert result.report.get("absent_columns", []) == (["safe", "vault"] if name == "retired" else [])


def test_a_stored_factor_of_common_columns_grants_nothing_from_below():
    stored = bmf_cli.load(UPDATES / "common-from-below-all-rows")
    assert stored.transform(np.array([[1, 1, 0], [1, 0, 1]])).tolist() == [[1], [0]]


def test_a_stored_sweep_with_a_checksum_of_its_table_resumes(bmf):
    shutil.copytree(UPDATES / "sweep", "sweep")
    shutil.copytree(ROOT / "sample_data", "sample_data")
    runs = bmf("sweep sample_data/dishes.csv --ranks 1-2 --commands kbmf-plus -o sweep").report["runs"]
    assert [run["reused"] for run in runs] == [True, False]


@pytest.mark.parametrize(
    "folder",
    [folder for folder in sorted((ROOT / "tests/stored").glob("schema-1-[rm]o*/*")) if "gf2" not in folder.name],
    ids=lambda folder: folder.name,
)
def test_stored_roles_can_be_updated_in_place(bmf, folder):
    shutil.copytree(folder, "r")
    old = bmf_cli.load("r")
    rank = "auto" if "prices" in old.report else old.report["rank"]
    command = "cover" if old.report["command"] == "cover" else f"boolean -k {rank}"
    report = bmf(f"{command} --update r --effort 0.01 -o r", ROOT / "sample_data/access.csv").report
    assert bmf_cli.load("r").factor_names[: len(old.V)] == old.factor_names
    assert report["from_below"] == old.report["from_below"] and report["cost"] <= old.cost


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests/stored").glob("schema-1-noise/*/")), ids=lambda each: each.name
)
def test_a_stored_noise_model_still_gives_its_bits(bmf, folder):
    data = folder.parent / "baskets.txt"
    report = bmf("verify", folder, data).report
    assert report["ok"] and report["description_bits"] == bmf_cli.load(folder).report["description_bits"]
    assert bmf("apply", folder, data).report["cost"] == pytest.approx(report["cost"], rel=0.005)
    assert not any(factor["is_chance"] for factor in bmf("show", folder, data).report["factors"])


def test_stored_rules_and_pairs_are_still_followed(bmf):
    folder, sample = ROOT / "tests/stored/schema-1-rules/staff", ROOT / "sample_data"
    assert bmf("verify", folder, sample / "access.csv").report["ok"]
    assert bmf("show", folder).report["factors"][0]["rule"]["text"] == "department=Engineering"
    line = "boolean -k auto --effort 0.01 -o r", sample / "access.csv", "--attributes", sample / "staff.csv"
    old, new = bmf_cli.load(folder).report, bmf(*line, "--update", folder).report
    assert all(old[key] == new[key] for key in ("factors", "exclusive", "attributes"))


READINGS = ROOT / "tests/stored/schema-1-readings"


@pytest.mark.parametrize("data", sorted(READINGS.glob("*.*")), ids=lambda data: data.stem)
def test_a_stored_result_verifies_against_its_input_even_if_that_is_now_refused(bmf, data):
    assert bmf("verify", data.with_suffix(""), data).report["ok"]
    assert bmf("show", data.with_suffix(""), data).status == 0


@pytest.mark.parametrize("name,cause", [("warned", "'effect' says"), ("unlisted-zeros", "--unlisted")])
def test_new_data_is_not_read_as_leniently_as_an_older_result_was(bmf, name, cause):
    assert bmf("apply", READINGS / name, READINGS / f"{name}.csv").refused(cause)
    assert bmf("boolean -k 1 -o r", READINGS / f"{name}.csv", "--update", READINGS / name).refused(cause)


def test_a_stored_sweep_is_run_again_if_its_data_has_changed(bmf):
    shutil.copytree(ROOT / "tests/stored/schema-1/sweep", "s")
    shutil.copytree(ROOT / "sample_data", "sample_data")
    cells = np.loadtxt(DISHES, str, delimiter=",")
    cells[1:, 1:] = cells[:0:-1, 1:]  # the names and the number of ones stay the same
    np.savetxt("sample_data/dishes.csv", cells, "%s", ",")
    runs = bmf("sweep sample_data/dishes.csv --ranks 1-2 --commands kbmf-plus -o s").report["runs"]
    assert [run["reused"] for run in runs] == [False, False]


def test_the_oldest_report_is_loaded_with_every_key_of_a_new_one(bmf):
    old = bmf_cli.load(ROOT / "tests/stored/schema-1/csv").report
    assert bmf(f"{old['command']} -k {old['rank']} --effort 0.01 -o r", DISHES).status == 0
    new = bmf_cli.load("r").report
    assert new.keys() <= old.keys() and new["options"].keys() - old["options"].keys() == {"overwrite"}
    assert old["size"] == old["rank"] + sum(side.sum() for side in read_factors(ROOT / "tests/stored/schema-1/csv"))


def test_an_older_result_that_is_saved_again_still_verifies(bmf):
    bmf_cli.load(READINGS / "windows-1252").save("r")
    assert bmf("verify r", READINGS / "windows-1252.csv").report["ok"]
