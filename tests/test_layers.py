import ast
from collections import Counter, defaultdict
from graphlib import TopologicalSorter

from support.files import ROOT

PACKAGE = ROOT / "bmf_cli"
# Lowest first. Within the folders that are not listed, imports must only be free of cycles.
ORDERS = {
    (): [
        "version",
        "core",
        "reading",
        "storage",
        "kernels",
        "solvers",
        "pipeline",
        "analysis",
        "api",
        "estimator",
        "cli",
    ],
    ("reading",): ["options", "values", "batches", "table", "containers", "layouts", "reader", "dataset"],
    ("solvers",): [
        "base",
        "noise",
        "rules",
        "solution",
        "starts",
        "proofs",
        "search",
        "neighbourhoods",
        "annealing",
        "update",
        "cover",
        "paper",
    ],
}


def imports():
    """Each module with each name that it imports, both as the parts of a dotted path."""
    for path in PACKAGE.rglob("[!_]*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((own, tuple(f"{prefix}{alias.name}".split("."))) for alias in node.names)


def edges():
    """For each import: the folder in which the two paths part, and its two members."""
    for own, (top, *other) in imports():
        if top == "bmf_cli":
            for depth, (mine, theirs) in enumerate(zip(own, other, strict=False)):
                if mine != theirs:
                    yield own[:depth], mine, theirs
                    break


def test_imports_point_down():
    for folder, mine, theirs in edges():
        order = ORDERS.get(folder, [])
        assert not {mine, theirs} <= {*order} or order.index(theirs) < order.index(mine), (folder, mine, theirs)


def test_no_folder_has_a_cycle_among_its_members():
    graphs = defaultdict(TopologicalSorter)
    for folder, mine, theirs in edges():
        graphs[folder].add(mine, theirs)
    assert ("solvers",) in graphs and ("reading", "containers", "text") in graphs
    for graph in graphs.values():
        graph.prepare()


def test_libraries_stay_where_they_belong():
    for own, name in imports():
        assert name[0] not in ("click", "rich") or own[0] == "cli", own
        assert name[0] != "numba" or own[0] == "kernels", own
        is_private = name[:2] == ("numba", "core") and name != ("numba", "core", "cgutils")  # its manual uses that
        assert not is_private or own == ("kernels", "runtime", "tuned"), own


def test_no_two_classes_share_a_name():
    modules = (ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py"))
    names = Counter(node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []
