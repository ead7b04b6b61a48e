import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support.files import BMF, DISHES, ROOT, read_factors, write_matrix, write_table


def test_show_names_what_each_factor_means(bmf):
    bmf("boolean -k 5 -o r", DISHES)
    factors = bmf("show r").report["factors"]
    assert ["milk", "vanilla", "egg", "sugar"] in [factor["columns"] for factor in factors]  # the rarer, the earlier
    for alone, on_input in zip(factors, bmf("show r", DISHES).report["factors"], strict=True):
        assert {*alone.pop("columns")} == {*on_input["columns"]}
        assert on_input | alone == on_input and on_input["fill"] == 1
    bmf("show r --plot picture.png", DISHES)
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


def test_names_are_shown_as_text(bmf):
    write_table("a.csv", np.eye(3), "pqr", ["[bold]x", "\x1b[2J\x9b", "$\\bad{$"])
    bmf("boolean a.csv -k 3 -o r")
    for shown in (bmf("show r --text").out, bmf("show r a.csv --plot p.svg").out):
        assert b"[bold]x" in shown and b"\x1b" not in shown and "\x9b".encode() not in shown
    assert bmf("inspect", "\x1b[2J.csv").refused("\\x1b[2J.csv")


@pytest.mark.parametrize("command", ["boolean", "frobenius", "gf2"])
def test_the_factors_of_noise_are_chance(bmf, a, small_blocks, command):
    bmf(f"{command} a.csv -k 6 --effort 0.01 -o r")
    u, v = read_factors("r")
    for place, factor in enumerate(bmf("show r a.csv").report["factors"]):
        assert factor["fill"] == pytest.approx(np.nanmean(a[np.ix_(u[:, place] > 0, v[place] > 0)]), abs=1e-6)
        assert factor["bits_saved"] < 0 if command == "boolean" else factor["bits_saved"] is None
        assert factor["is_chance"]


def test_a_factor_is_worth_what_the_description_loses_without_it(bmf, small_blocks):
    rng = np.random.default_rng(0)
    u, v = rng.random((300, 4)) < [0.1, 0.2, 0.3, 0.4], np.arange(40) // 8 == np.arange(4)[:, None]
    write_matrix("a.csv", a := (oracle.multiply(u, v, "boolean") ^ (rng.random((300, 40)) < 0.05)).astype(float))
    report = bmf("boolean a.csv -k auto --effort 0.1 -o r").report
    (u, v), model = read_factors("r"), report["noise_model"]
    assert model["activities"] == [0]
    for place, factor in enumerate(bmf("show r a.csv").report["factors"]):
        outside = np.where(v[place], np.log2(a.mean(axis=0) / (1 - a.mean(axis=0))), model["outside"])
        lacking = model | {"outside": outside, "shares": np.delete(model["shares"], place)}
        without = oracle.description_bits(a, np.delete(u, place, 1), np.delete(v, place, 0), lacking, "boolean")
        assert factor["bits_saved"] == pytest.approx(without - report["description_bits"], rel=0.01)


def test_factors_that_only_have_the_active_rows_are_chance(bmf):
    write_matrix("a.csv", oracle.uneven_noise(np.random.default_rng(0), 600, 80))
    bmf("boolean a.csv -k 4 --effort 0.05 -o r")
    assert all(factor["is_chance"] or factor["is_common"] for factor in bmf("show r a.csv").report["factors"])


@pytest.mark.parametrize("rank", [4, "auto"])
def test_columns_that_nearly_every_row_has_are_common_and_no_chance(bmf, rank):
    rng = np.random.default_rng(0)
    a = oracle.planted(rng, 300, 40, 3, "boolean", 0.25, 0.02)[0]
    a[:, :3] = rng.random((300, 3)) < 0.98
    write_matrix("a.csv", a)
    bmf(f"boolean a.csv -k {rank} --effort 0.1 -o r")
    shown = bmf("show r a.csv").report
    assert shown["common_columns"] == ["1", "2", "3"]
    assert [factor["is_chance"] for factor in shown["factors"]] == [False] * 4
    assert [sorted(factor["columns"]) for factor in shown["factors"] if factor["is_common"]] == [["1", "2", "3"]]
    assert bmf("show r a.csv --text").out.count(b"(common) ") == 1


@pytest.mark.parametrize("seed", range(3))
def test_only_planted_factors_save_bits(bmf, seed):
    rng = np.random.default_rng(seed)
    a, _ = oracle.planted(rng, 400, 60, 5, "boolean", 0.25, 0.04)
    for matrix, real in ((a, 5), (rng.permuted(a, axis=0), 0)):
        write_matrix("a.csv", matrix)
        bmf("boolean a.csv -k 8 --effort 0.1 -o r")
        assert sum(factor["bits_saved"] > 0 for factor in bmf("show r a.csv").report["factors"]) == real
        lines = bmf("show r a.csv --text").out.decode().splitlines()
        assert sum("(chance) " in line for line in lines) == 8 - real


@pytest.mark.parametrize("command,density", [("boolean", 0.93), ("frobenius", 0.93), ("gf2", 0.5)])
def test_factors_of_noise_do_not_vouch_for_each_other(bmf, command, density):
    write_matrix("a.csv", oracle.random_matrix(np.random.default_rng(1), 500, 80 if density > 0.5 else 16, density))
    bmf(f"{command} a.csv -k 8 --effort 0.05 -o r")
    assert all(factor["is_chance"] != factor["is_common"] for factor in bmf("show r a.csv").report["factors"])


@pytest.mark.parametrize("command", ["frobenius", "gf2"])
def test_planted_factors_of_other_products_are_no_chance(bmf, command):
    write_matrix("a.csv", oracle.planted(np.random.default_rng(0), 300, 60, 3, "gf2", 0.2, 0.02)[0])
    bmf(f"{command} a.csv -k 3 --effort 0.05 -o r")
    assert [factor["is_chance"] for factor in bmf("show r a.csv").report["factors"]] == [False] * 3


def test_the_factors_of_a_cover_are_not_judged(bmf):
    write_matrix("a.csv", np.eye(6))
    bmf("cover a.csv -o r")
    assert all(factor["bits_saved"] < 0 for factor in bmf("show r a.csv").report["factors"])
    assert b"chance" not in bmf("show r a.csv --text").out + bmf("show r --text").out


def drawn_texts(path):
    return re.findall("<!-- (.*?) -->", Path(path).read_text())


def test_the_views_name_the_factors_and_their_columns(bmf):
    bmf("boolean -k 5 -o r", DISHES)
    bmf("show r --plot factors.svg")
    assert {"soy sauce", "1  (4 columns)", "Rows, of 20", "Not shown: 2 other columns."} <= {
        *drawn_texts("factors.svg")
    }
    bmf("show r --plot matrix.svg --view matrix", DISHES)
    assert {"onion, tomato, garlic, olive oil", "a missed one", "pizza"} <= {*drawn_texts("matrix.svg")}
    assert bmf("show r --plot p.png --view matrix").refused("Name the input")
    assert bmf("show r --view factors").refused("--plot")
    assert bmf("show r --csv").refused("beneath a folder")


def test_a_plot_takes_a_title_a_choice_of_factors_and_attributes(bmf):
    access, staff = (ROOT / "sample_data" / name for name in ("access.csv", "staff.csv"))
    bmf("boolean -k auto --long user,permission --effort 0.1 -o r", access, "--attributes", staff)
    line = "show r --factors factor_2,6 --plot p.svg --title", "In $ and $", access, "--attributes", staff
    assert bmf(*line).status == 0
    texts = drawn_texts("p.svg")
    assert {"In $ and $", "5 other factors", "department=Finance", "title=Manager"} <= {*texts}
    assert [text.split()[0] for text in texts if " x " in text] == ["2", "6"]
    assert bmf("show r --plot p.pdf", access).status == 0 and Path("p.pdf").read_bytes().startswith(b"%PDF")
    assert bmf("show r --plot p.pdf --factors 9").refused("'9'") and bmf("show r --title x").refused("--plot")


def test_the_strongest_factors_are_drawn_and_named_by_what_tells_them_apart(bmf):
    heights = np.arange(4, 16)
    u, v = np.repeat(np.eye(12), heights, axis=0), np.hstack([np.ones((12, 9)), np.kron(np.eye(12), np.ones((1, 3)))])
    names = [f"shared_{column}" for column in range(9)] + [
        f"own_{column // 3}{'abc'[column % 3]}" for column in range(36)
    ]
    labels = [f"r{row}" for row in range(1000)]
    u = np.vstack([u, np.zeros((1000 - len(u), 12))])
    write_table("a.csv", u @ v, labels, names)
    Path("given").mkdir()
    write_table("given/U.csv", u, labels, [f"f{factor}" for factor in range(12)])
    write_table("given/V.csv", v, [f"f{factor}" for factor in range(12)], names)
    bmf("show given a.csv --product boolean --plot p.svg")
    texts = drawn_texts("p.svg")
    assert [text.split(",")[0] for text in texts if ", own" in text] == [f"own_{factor}a" for factor in range(3, 12)]
    assert any(
        "Not to scale: the 10% of the rows that have a coloured factor fill 78% of the" in text for text in texts
    )


def test_the_views_say_what_they_leave_out(bmf):
    write_matrix("a.csv", np.kron(np.eye(40), np.ones((2, 5))))
    bmf("cover a.csv -o r")
    bmf("show r a.csv --plot factors.svg --view factors")
    assert any(text.startswith("Not shown: 26 factors, 130 other columns.") for text in drawn_texts("factors.svg"))
    bmf("show r a.csv --plot matrix.svg")
    assert "31 other factors" in drawn_texts("matrix.svg")


@pytest.mark.parametrize("cells", [np.zeros((3, 70)), np.ones((1, 1)), np.ones((80, 70))], ids=["zeros", "one", "ones"])
@pytest.mark.parametrize("view", ["factors", "matrix"])
def test_trivial_results_are_drawn(bmf, cells, view):
    np.save("a.npy", cells)
    bmf("boolean a.npy -k 2 -o r")
    assert bmf(f"show r a.npy --plot p.svg --view {view}").report["rank"] == 2
    assert "2 factors, Boolean product, cost 0" in drawn_texts("p.svg")


def test_pictures_ignore_the_settings_of_a_notebook_and_of_a_paper(bmf):
    bmf("sweep --ranks 2-3 --commands kbmf-plus -o s", DISHES)
    Path("matplotlibrc").write_text("text.usetex: True\n")
    environment = os.environ | {"MPLBACKEND": "no_such_backend", "PATH": ""}
    run = "s/kbmf-plus-k2-seed0"
    for number, arguments in enumerate((["s"], [run], [run, DISHES])):
        done = subprocess.run(
            [*BMF, "show", *arguments, "--plot", f"{number}.png"], env=environment, capture_output=True
        )
        assert (done.returncode, done.stderr) == (0, b"") and Path(f"{number}.png").read_bytes().startswith(b"\x89PNG")
