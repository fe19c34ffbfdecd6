"""The rules of style that ruff cannot check."""

import ast

from helpers import ROOT

FOLDERS = ("qswitch_gym", "baselines", "examples")
TREES = {
    path.relative_to(ROOT): ast.parse(path.read_text("utf-8"))
    for folder in FOLDERS
    for path in sorted((ROOT / folder).rglob("*.py"))
}
NODES = [(path, node) for path, tree in TREES.items() for node in ast.walk(tree)]
FUNCTIONS = [(path, node) for path, node in NODES if isinstance(node, ast.FunctionDef)]


def test_kernels_and_shared_functions_say_what_they_do():
    imports = (node for _, node in NODES if isinstance(node, ast.ImportFrom))
    imported = {alias.name for node in imports for alias in node.names}
    silent = []
    for path, function in FUNCTIONS:
        decorators = set(map(ast.unparse, function.decorator_list))
        is_kernel = decorators & {"kernel", "inlined", "vectorised", "counted"}
        is_shared = function.name in imported and function in TREES[path].body
        if (is_kernel or is_shared) and not ast.get_docstring(function):
            silent.append(f"{path}: {function.name}")
    assert not silent
