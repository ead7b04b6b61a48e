import ast

from support.files import ROOT

LAYERS = ["core", "reading", "storage", "kernels", "solvers", "pipeline", "tools", "api", "cli"]


def test_imports_point_down():
    def layer(name):
        return LAYERS.index(name) if name in LAYERS else -1

    for path in (ROOT / "bmf_cli").rglob("[!_]*.py"):
        own = path.relative_to(ROOT / "bmf_cli").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for module in [node.module] if isinstance(node, ast.ImportFrom) else modules:
                top, below, *_ = [*module.split("."), ""]
                assert top != "bmf_cli" or layer(below) <= layer(own), f"{path} imports {module}"
                assert top not in ("click", "rich") or own == "cli", f"{path} imports {module}"
