"""The reference page as Markdown, from the public names' docstrings and the command's parser."""

import argparse
import dataclasses
import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Protocol

import qsqr
from qsqr.api.combinations import as_rows
from qsqr.cli.arguments import build_parser
from qsqr.studies import Population

SECTION = re.compile(r"(?m)^(\w[\w ]*)\n-{3,}\n")
EMPHASIS = re.compile(r"(?<!\S)\\\*(\w[\w\s]*\w)\\\*(?!\w)")
# The order of the page: these names, then the rest by the folder that they come from.
FIRST = [
    "fit",
    "Result",
    "ProcessResult",
    "pivot",
    "effect",
    "EffectResult",
    "save",
    "load",
    "Replicates",
    "select",
    "SelectionResult",
    "run",
    "Study",
]
FOLDERS = ["api", "views", "data", "files", "studies", "errors"]
# Users receive these and never construct them.
RETURNED = {"Result", "ProcessResult", "EffectResult", "SelectionResult", "Study", "Subsamples"}
LISTED = {
    "In `qsqr`": r"`qsqr\.\w+`",
    "In `qsqr.studies`": r"`qsqr\.studies\.\w+`",
    "On the command line": "`qsqr .+`",
    "See also": "[^`]+",
}
LISTS = {"Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns"}


def prose(text: str) -> str:
    """Docstring text with its code kept as code, and everything else kept as text."""
    blocks = []
    for block in re.split(r"\n\s*\n", text.strip("\n")):
        if block.lstrip().startswith(">>>") or block.startswith("    "):
            blocks.append(f"```python\n{textwrap.dedent(block)}\n```")
            continue
        parts = re.split(r"`+([^`]+)`+", block.replace("::", ":"))
        parts[::2] = [re.sub(r'([\\*<\[$^~|"])', r"\\\1", part) for part in parts[::2]]
        parts[::2] = [EMPHASIS.sub(r"*\1*", part) for part in parts[::2]]
        parts[1::2] = [f"`{code}`" for code in parts[1::2]]
        blocks.append("".join(parts))
    return "\n\n".join(blocks)


def entries(section: str) -> str:
    """A section of names, each with an indented meaning, as a list."""
    items = []
    for entry in re.split(r"\n(?=\S)", section.strip()):
        head, _, body = entry.partition("\n")
        name, _, kind = head.partition(" : ")
        item = f"`{name}`" + (f" ({prose(kind)})" if kind else "")
        if body.strip():
            item += ": " + prose(textwrap.dedent(body))
        items.append("- " + textwrap.indent(item, "  ").lstrip())
    return "\n".join(items)


def described(thing: object) -> Iterator[str]:
    opening, *sections = SECTION.split(inspect.getdoc(thing) or "")
    yield prose(opening)
    for title, section in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        yield entries(section) if title in LISTS else prose(section)


def call(name: str, thing: Any) -> str:
    """The signature without annotations, since the docstring gives the types in words."""
    parameters = inspect.signature(thing).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    arguments = str(inspect.Signature(bare))[1:-1]
    line = textwrap.fill(f"{name}({arguments})", 96, subsequent_indent="    ")
    return "```python\n" + line + "\n```"


def members(cls: type) -> dict[str, object]:
    """The public methods and properties that qsqr defines for a class."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("qsqr")]
    found = {name: getattr(cls, name, None) for base in ours for name in vars(base)}
    return {
        name: member
        for name, member in found.items()
        if not name.startswith("_")
        and (inspect.isroutine(member) or isinstance(member, property | cached_property))
        and getattr(member, "__module__", "qsqr").startswith(("qsqr", "functools"))
    }


def constructor(name: str, cls: type) -> Iterator[str]:
    """How to make one, or for a record that users only receive, what it holds."""
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    public = [field for field in fields if not field.startswith("_")]
    made = "__init__" in vars(cls) or hasattr(cls, "_fields")
    if made and public == fields and cls.__name__ not in RETURNED and Protocol not in cls.__bases__:
        yield call(name, cls)
    elif public and "Attributes" not in (cls.__doc__ or ""):
        yield "Fields: " + ", ".join(f"`{field}`" for field in public) + "."


def class_entry(name: str, cls: type) -> Iterator[str]:
    yield from constructor(name, cls)
    yield from described(cls)
    shown = (base for base in cls.__bases__ if not inspect.isabstract(base))
    shown = (base for base in shown if base not in (object, tuple, Protocol))
    if bases := [f"`{base.__name__}`" for base in shown if not base.__name__.startswith("_")]:
        yield f"A subclass of {', '.join(bases)}."
    for attribute, member in members(cls).items():
        yield f"### `{name.removeprefix('qsqr.')}.{attribute}`"
        if callable(member):
            yield call(attribute, member)
        if inspect.getdoc(member) or not name.startswith("qsqr.studies"):
            yield from described(member)
        else:  # a population's members mean what the protocol says
            yield from described(getattr(Population, attribute))


def rank(thing: Any) -> tuple[int, int, str, bool, str]:
    name, module = thing.__name__, thing.__module__
    first = FIRST.index(name) if name in FIRST else len(FIRST)
    return first, FOLDERS.index(module.split(".")[1]), module, inspect.isclass(thing), name


def combinations() -> str:
    rows = [("Any of", "cannot go with", "Why, or the way out"), ("---",) * 3, *as_rows()]
    return "\n".join(f"| {' | '.join(map(prose, row))} |" for row in rows)


def flag(action: argparse.Action) -> str:
    """One option: how it is written, and what it means."""
    value = action.metavar or "|".join(map(str, action.choices or [action.dest.upper()]))
    value = "" if action.nargs == 0 else f"{value} ..." if action.nargs in ("+", "*") else value
    written = ", ".join(f"`{f'{name} {value}'.strip()}`" for name in action.option_strings or [""])
    meaning = re.sub(r"(?<![\w`])--[a-z][\w-]*", r"`\g<0>`", action.help or "").replace("%%", "%")
    return f"- {written}: {prose(meaning)}".replace("'", "\\'")


def commands() -> Iterator[str]:
    """Each command, with its flags in the groups that --help shows."""
    (chooser,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for parser in chooser.choices.values():
        usage = parser.usage or " ".join(parser.format_usage().split()[1:])
        yield from (f"## `{parser.prog}`", f"```sh\n{usage}\n```", prose(parser.description or ""))
        for group in parser._action_groups:
            if actions := [a for a in group._group_actions if a.help != argparse.SUPPRESS]:
                title = group.title or ""
                yield from (f"**{title[:1].upper()}{title[1:]}**", "\n".join(map(flag, actions)))


def with_lists_of_names(blocks: list[str]) -> Iterator[str]:
    """Links to every entry at the top, and to a class's members under its heading."""
    used, links, members_of = Counter[str](), dict[str, str](), dict[str, list[str]]()
    for block in filter(lambda block: block.startswith("##"), blocks):
        level, name = block.replace("`", "").split(" ", 1)
        anchor = name.lower().replace(" ", "-")  # as pandoc does, which numbers a repeat
        used[anchor] += 1
        short = f"`{name.rpartition('.')[2]}`" if "`" in block else name
        link = f"[{short}](#{anchor}{f'-{used[anchor] - 1}' * (used[anchor] > 1)})"
        if level == "##":
            links[block], members_of[block] = link, (inside := [])
        else:
            inside.append(link)
    for title, pattern in LISTED.items():
        found = [link for block, link in links.items() if re.fullmatch(pattern, block[3:])]
        yield f"**{title}:** {', '.join(found)}"
    for block in blocks:
        yield block
        if members_of.get(block):
            yield f"**Members:** {', '.join(members_of[block])}"


def reference() -> str:
    """Every public function and class, with the methods of each class, and every command."""
    blocks = []
    for module in (qsqr, qsqr.studies):
        public = {
            name: getattr(module, name)
            for name in {*module.__all__, *vars(module).get("_LAZY", ())}
        }
        for name, thing in sorted(public.items(), key=lambda item: rank(item[1])):
            full = f"{module.__name__}.{name}"
            blocks.append(f"## `{full}`")
            if inspect.isclass(thing):
                blocks += class_entry(full, thing)
            else:
                blocks += [call(full, thing), *described(thing)]
    blocks += commands()
    blocks += ["## Options that do not go together", "Every other pair works.", combinations()]
    return "\n\n".join(with_lists_of_names([*filter(None, blocks)]))
