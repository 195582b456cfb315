"""Rewrite the manual's keys and flags from the gateway's own declarations.

Usage: python scripts/write_reference.py [BINARY]
"""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]

Schema = dict[str, Any]

# Quoted values, `key = value`, and words that hold an underscore, a star or a leading slash.
CODE = re.compile(r'`[^`]*`|(?:\w+ = )?"[^"]*"|(?<![\w/])/[\w/-]+|[\w-]*[_*][\w*-]*')
DEFAULT = re.compile(r"\s*Default: (.*?)\.?$|\s*\[default: (.*)\]$")


def prose(text: str) -> str:
    """A doc comment or a line of help, as Markdown."""
    return CODE.sub(lambda found: f"`{found[0].strip('`')}`", text)


def split_default(description: str) -> tuple[str, str]:
    text = " ".join(description.split())
    if found := DEFAULT.search(text):
        return text[: found.start()], found[1] or found[2]
    marked = re.search(r'("[^"]*") \(the default\)', text)
    return text.replace(" (the default)", ""), marked[1] if marked else ""


def table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(columns), "|---" * len(columns) + "|", *map(line, rows)])


def variants(schema: Schema) -> Iterator[Schema]:
    """The schema, and each of the forms that it allows."""
    yield schema
    for kind in ("anyOf", "allOf", "oneOf"):
        for variant in schema.get(kind, []):
            yield from variants(variant)


def key_row(name: str, schema: Schema, is_required: bool) -> list[str]:
    meaning, default = split_default(schema.get("description", ""))
    choices = [
        f'"{choice}"'
        for variant in variants(schema)
        for choice in variant.get("enum", [])
        if choice not in (False, "off")
    ]
    if not all(choice in meaning for choice in choices):
        meaning = f"{meaning} One of {', '.join(choices)}."
    default = "required" if is_required else default
    return [f"`{name}`", prose(default), prose(meaning.strip().removesuffix("."))]


def key_sections(schema: Schema, path: str, definitions: Schema) -> Iterator[str]:
    """A table of the plain keys, and then a section for each TOML table inside."""
    rows, sections = [], []
    for name, key in schema["properties"].items():
        forms = list(variants(key))
        targets = [definitions[form["$ref"].split("/")[-1]] for form in forms if "$ref" in form]
        inner = next((form for form in forms + targets if "properties" in form), None)
        if inner is None:
            rows.append(key_row(name, key, name in schema.get("required", [])))
            continue
        is_list = any(form.get("type") == "array" for form in forms)
        header = f"[[{path}{name}]]" if is_list else f"[{path}{name}]"
        about = prose(" ".join(key.get("description", "").split()))
        if header == "[[route]]":
            inherited = definitions["PolicyTable"]["properties"]
            own = {name: key for name, key in inner["properties"].items() if name not in inherited}
            inner = inner | {"properties": own}
            about += " A route also takes every key of `[defaults]`."
        sections += [f"### `{header}`", about, *key_sections(inner, f"{path}{name}.", definitions)]
    if rows:
        yield table(["Key", "Default", "Meaning"], rows)
    yield from sections


def keys(schema: Schema) -> str:
    return "\n\n".join(["### Top level", *key_sections(schema, "", schema["definitions"])])


def entries(help_text: str, *headings: str) -> list[tuple[str, str]]:
    """The names and descriptions under those headings of a help text."""
    found = []
    for heading in headings:
        for block in re.findall(rf"(?m)^{heading}:\n((?:(?:  .*)?\n)+)", help_text):
            # A description that follows its name on later lines is indented further than any name.
            for line in filter(None, re.sub(r"\n+ {8,}", "  ", block).splitlines()):
                name, _, description = line.strip().partition("  ")
                found.append((name, description.strip()))
    return [entry for entry in found if entry[0] not in ("help", "-h, --help")]


def commands(binary: str) -> str:
    blocks = []
    for command, about in entries(run(binary, "--help"), "Commands"):
        text = run(binary, command, "--help")
        usage = text.partition("Usage: ")[2].splitlines()[0]
        blocks += [f"### {command}", f"`{usage}`", f"{prose(about)}."]
        rows = []
        for name, description in entries(text, "Arguments", "Options"):
            meaning, default = split_default(description)
            rows.append([f"`{name}`", default and f"`{default}`", prose(meaning)])
        if rows:
            blocks.append(table(["Argument", "Default", "Meaning"], rows))
    return "\n\n".join(blocks)


def run(*command: str) -> str:
    return subprocess.check_output(command, encoding="utf-8")


def with_region(page: Path, name: str, content: str) -> str:
    start, end = f"<!-- {name}:start -->", f"<!-- {name}:end -->"
    before, started, rest = page.read_text(encoding="utf-8").partition(start)
    _, ended, after = rest.partition(end)
    if not (started and ended):
        raise SystemExit(f"{page} lacks {start} or {end}")
    note = "<!-- Written by scripts/write_reference.py from the doc comments in src/. -->"
    return "\n\n".join([f"{before}{start}\n{note}", content, end + after])


def pages(binary: str) -> dict[Path, str]:
    """Each generated page, with the text that it should have."""
    regions = [
        ("configuration.md", "keys", keys(json.loads(run(binary, "schema")))),
        ("commands.md", "commands", commands(binary)),
    ]
    folder = ROOT / "docs/reference"
    return {folder / page: with_region(folder / page, name, text) for page, name, text in regions}


def main() -> None:
    built = os.environ.get("SPOOLGATE_BIN", str(ROOT / "target/debug/spoolgate"))
    for page, text in pages(sys.argv[1] if len(sys.argv) > 1 else built).items():
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
