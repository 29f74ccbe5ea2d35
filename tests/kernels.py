"""What the source says of its kernels: which there are, and which globals each reads."""

import ast
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent.parent
FOLDERS = sorted(path.parent.name for path in ROOT.glob("*/__init__.py"))
_COMPILERS = {"kernel", "scalar", "inline", "pasted", "anywhere", "jit", "njit", "register_jitable"}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["fleetform", *(parts[1:] if parts[0] == "core" else parts)])


def source_files():
    return [path for folder in FOLDERS for path in sorted((ROOT / folder).rglob("*.py"))]


@cache
def globals_by_kernel():
    """By a kernel's dotted name, those of the globals that it reads. An imported one has its name in both modules."""
    found = {}
    for path in source_files():
        text = path.read_text(encoding="utf-8")
        if not any(f"@{name}" in text or f".{name}" in text for name in _COMPILERS):
            continue
        module = module_name(path)
        tree = ast.parse(text)
        imported = {
            alias.asname or alias.name: f"{node.module}.{alias.name}"
            for node in ast.walk(tree)
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }
        for function in filter(_is_kernel, ast.walk(tree)):
            found[f"{module}.{function.name}"] = _globals_read(function, module, imported)
    return found


def kernel_modules():
    return {kernel.rpartition(".")[0] for kernel in globals_by_kernel()}


def kernels_reading(name):
    return [kernel for kernel, names in globals_by_kernel().items() if name in names]


def _is_kernel(node):
    decorators = node.decorator_list if isinstance(node, ast.FunctionDef) else []
    return any(ast.unparse(decorator).split("(")[0].split(".")[-1] in _COMPILERS for decorator in decorators)


def _globals_read(function, module, imported):
    nodes = [node for statement in function.body for node in ast.walk(statement)]
    names = [node for node in nodes if isinstance(node, ast.Name)]
    local = {argument.arg for argument in ast.walk(function.args) if isinstance(argument, ast.arg)}
    local |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
    free = {name.id for name in names} - local
    foreign = free & imported.keys()
    attributes = {
        f"{imported[node.value.id]}.{node.attr}"
        for node in nodes
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in foreign
    }
    return {f"{module}.{name}" for name in free} | {imported[name] for name in foreign} | attributes
