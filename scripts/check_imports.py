"""Checks that imports point one way, in the gateway and in the Python package.

A top-level module imports only from the rows below its own, and the files of a folder form no
circle. A file may use what its folder's root file defines. Rust's test modules are exempt.

Usage: python scripts/check_imports.py [REPOSITORY]
"""

import ast
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path

# The top row comes first.
RUST_ROWS = [
    {"cli"},
    {"server"},
    {"gateway"},
    {"intake", "reply"},
    {"deliver"},
    {"net", "store"},
    {"inspect", "telemetry"},
    {"config"},
    {"base"},
]
PYTHON_ROWS = [
    {"django", "flask", "quart", "litestar"},
    {"_middleware", "_wsgi"},
    {"_django", "_starlette", "_survey"},
    {"_handoff", "_body"},
    {"_files"},
    {"_reference"},
    {"_content"},
    {"_asgi", "_errors", "_versions"},
]

# A path from the root of the crate or package, such as ("config", "read", "Key").
Name = tuple[str, ...]


@dataclass(frozen=True)
class Import:
    target: Name
    # What the importing module calls it. Other modules can import it from there by this name.
    alias: str | None
    place: str


Modules = dict[Name, list[Import]]


def python_modules(package: Path) -> Modules:
    modules: Modules = {}
    for file in sorted(package.rglob("*.py")):
        parts = file.relative_to(package).with_suffix("").parts
        module = parts[:-1] if file.stem == "__init__" else parts
        modules[module] = list(python_imports(file, package.name, parts[:-1]))
    return modules


def python_imports(file: Path, package: str, folder: Name) -> Iterator[Import]:
    for node in ast.walk(ast.parse(file.read_text())):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        start: list[str] = []
        if isinstance(node, ast.ImportFrom):
            if node.level:
                start = [package, *folder][: len(folder) + 2 - node.level]
            start += node.module.split(".") if node.module else []
        for name in node.names:
            top, *target = start + name.name.split(".")
            if top == package:
                yield Import(tuple(target), name.asname or name.name, f"{file}:{node.lineno}")


RUST_TEXT = re.compile(
    r"""//[^\n]* | /\*.*?\*/ | \b[bc]?r(\#*)".*?"\1 | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])'""",
    re.VERBOSE | re.DOTALL,
)
RUST_TEST_MODULE = re.compile(
    # rustfmt puts a module's closing brace at the indent of its first line.
    r"^( *)#\[cfg\(test\)\]\s*(?:#\[[^\]]*\]\s*)*(?:pub\S* )?mod \w+(?:;| \{\}| \{.*?^\1\})",
    re.MULTILINE | re.DOTALL,
)
RUST_CHILD = re.compile(r"\bmod (\w+);")
RUST_PATH = re.compile(r"\buse ([^;]+);|\b((?:crate|super)(?:::\w+)+)")


def rust_modules(file: Path, module: Name = ()) -> Modules:
    """The module in `file`, and those that it declares."""
    code = file.read_text()
    for ignored in (RUST_TEXT, RUST_TEST_MODULE):
        code = ignored.sub(lambda found: "\n" * found[0].count("\n"), code)
    children = RUST_CHILD.findall(code)
    modules = {module: list(rust_imports(file, code, module, children))}
    folder = file.parent if file.stem in ("lib", "mod") else file.with_suffix("")
    for child in children:
        plain = folder / f"{child}.rs"
        child_file = plain if plain.exists() else folder / child / "mod.rs"
        modules |= rust_modules(child_file, (*module, child))
    return modules


def rust_imports(file: Path, code: str, module: Name, children: list[str]) -> Iterator[Import]:
    for found in RUST_PATH.finditer(code):
        line = code.count("\n", 0, found.start()) + 1
        for path, alias in use_tree(found[1] or found[2]):
            if path[0] not in ("crate", "super", "self", *children):
                continue
            target = module
            for step in path:
                steps = {"crate": (), "super": target[:-1], "self": target}
                target = steps.get(step, (*target, step))
            yield Import(target, alias if found[1] else None, f"{file}:{line}")


def use_tree(text: str) -> Iterator[tuple[Name, str]]:
    """Each path of `a::{b, c::d as e}`, with the name that it gets."""
    prefixes: list[Name] = [()]
    for piece, end in re.findall(r"([^{},]*)([{},])", text + ","):
        spelled, _, alias = piece.partition(" as ")
        steps = re.findall(r"[\w*]+", spelled)
        path = (*prefixes[-1], *steps)
        if end == "{":
            prefixes.append(path)
        elif steps:
            yield path, alias.strip() or path[-1]
        if end == "}":
            prefixes.pop()


def holder(name: Name, modules: Modules) -> Name:
    """The module that `name` is, or names an item of."""
    while name not in modules:
        name = name[:-1]
    return name


def origins(name: Name, modules: Modules, seen: frozenset[Name] = frozenset()) -> Iterator[Name]:
    """The modules that `name` leads through, since a re-export could hide a circle."""
    module = holder(name, modules)
    yield module
    if name != module and name not in seen:
        for each in modules[module]:
            if each.alias and name[len(module)] in (each.alias, "*"):
                yield from origins(each.target, modules, seen | {name})


def wrong_directions(modules: Modules, rows: list[set[str]]) -> Iterator[str]:
    depth = {name: index for index, row in enumerate(rows) for name in row}
    tops = {module[0] for module in modules if module}
    for top in sorted(tops - depth.keys()):
        yield f"`{top}` has no row; give it one in scripts/{Path(__file__).name}"
    for module, imports in modules.items():
        if not module or module[0] not in depth:
            continue
        own = module[0]
        for each in imports:
            target = holder(each.target, modules)
            if not target:
                yield f"{each.place}: `{own}` imports from the root, which is above every row"
            elif target[0] != own and depth.get(target[0], len(rows)) <= depth[own]:
                yield f"{each.place}: `{own}` imports `{target[0]}`, which is not in a lower row"


def circles(modules: Modules) -> Iterator[str]:
    """One circle of each folder that has any. A subfolder counts as one file of its parent."""
    folders: dict[Name, dict[str, dict[str, str]]] = defaultdict(lambda: defaultdict(dict))
    for module, imports in modules.items():
        for each in imports:
            for origin in origins(each.target, modules):
                for level, (importer, imported) in enumerate(zip(module, origin, strict=False)):
                    if importer != imported:
                        folders[module[:level]][importer].setdefault(imported, each.place)
                        break
    # The rows already rule out a circle at the top level.
    folders.pop((), None)
    for folder, uses in folders.items():
        try:
            TopologicalSorter(uses).prepare()
        except CycleError as error:
            steps = pairwise(reversed(error.args[1]))
            lines = "".join(f"\n  {uses[a][b]}: `{a}` imports `{b}`" for a, b in steps)
            yield f"`{'/'.join(folder)}` has a circle:{lines}"


def main(repository: Path) -> int:
    problems: list[str] = []
    for modules, rows in [
        (rust_modules(repository / "src/lib.rs"), RUST_ROWS),
        (python_modules(repository / "python/spoolgate"), PYTHON_ROWS),
    ]:
        problems += [*wrong_directions(modules, rows), *circles(modules)]
    print("\n".join(dict.fromkeys(problems)) or "All imports point one way.")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main(Path(*sys.argv[1:2])))
