"""The entries of the API reference, as Markdown made from NumPy-style docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterable
from typing import Any

from numpydoc.docscrape import NumpyDocString, Parameter

import pemultinom_nb

LINE_WIDTH = 80
# Users receive these from a function, and never call them.
RECEIVED = ("Result", "Analysis")
# The order of an entry's sections, below its summary and signature.
SECTIONS = (
    "Parameters",
    "Other Parameters",
    "Attributes",
    "Returns",
    "Yields",
    "Raises",
    "Warns",
    "Warnings",
    "Notes",
    "See Also",
    "References",
    "Examples",
)


def parameters(thing: Any) -> list[inspect.Parameter]:
    "The parameters that a caller gives, without their annotations."
    found = inspect.signature(thing).parameters.values()
    return [p.replace(annotation=p.empty) for p in found if p.name != "self"]


def public_names() -> dict[str, Any]:
    "Each public function and class, followed by the methods that it does not share with another."
    found: dict[str, Any] = {}
    for name in pemultinom_nb.__all__:
        thing = getattr(pemultinom_nb, name)
        if not callable(thing):
            continue
        found[name] = thing
        methods = inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else []
        for method_name, method in methods:
            is_ours = method.__module__.startswith("pemultinom_nb")
            if is_ours and not method_name.startswith("_") and method not in found.values():
                found[f"{name}.{method_name}"] = method
    return found


def call(name: str, thing: Any) -> str:
    "The signature, wrapped between parameters if it is long."
    signature = str(inspect.Signature(parameters(thing)))
    if len(name + signature) > LINE_WIDTH:
        lines = textwrap.wrap(signature[1:-1], LINE_WIDTH - 4, break_on_hyphens=False)
        signature = "(\n" + textwrap.indent("\n".join(lines), "    ") + "\n)"
    return f"```python\n{name}{signature}\n```"


def prose(lines: Iterable[str]) -> str:
    "Markdown for a section's text. Quoted values become code, so that their quotes stay straight."
    return re.sub(r'``.*?``|`.*?`|"[^"\s]*"', _as_code, "\n".join(lines), flags=re.S)


def _as_code(match: re.Match[str]) -> str:
    return f"`{match[0].strip('`')}`"


def definitions(items: Iterable[Parameter]) -> str:
    "A definition list of parameters, attributes or returned values."
    entries = []
    for item in items:
        kind = item.type.replace("[", r"\[").replace("]", r"\]")
        term = f"`{item.name}`" if item.name else ""
        term += f" [{prose([kind])}]{{.kind}}" if kind else ""
        meaning = textwrap.indent(prose(item.desc), "    ").lstrip()
        entries.append(f"{term.strip()}\n:   {meaning}")
    return "\n\n".join(entries)


def examples(lines: Iterable[str]) -> str:
    "Paragraphs that start with a prompt are code, and the others are text."
    return "\n\n".join(
        f"```python\n{paragraph}\n```" if paragraph.startswith(">>>") else prose([paragraph])
        for paragraph in re.sub(r" *# doctest:.*", "", "\n".join(lines)).split("\n\n")
    )


def section(title: str, content: list[Any]) -> str:
    if title == "Examples":
        body = examples(content)
    elif title == "See Also":
        body = definitions(
            Parameter(", ".join(name for name, _ in names), "", text) for names, text in content
        )
    elif isinstance(content[0], Parameter):
        body = definitions(content)
    else:
        body = prose(content)
    return f"[{title}]{{.rubric}}\n\n{body}"


def entry(name: str, thing: Any) -> str:
    "A heading, the summary, the signature and each section of the docstring."
    docstring = NumpyDocString(inspect.getdoc(thing))
    parts = [f"{'####' if '.' in name else '###'} {name}", prose(docstring["Summary"])]
    if name not in RECEIVED:
        parts.append(call(name.rpartition(".")[2], thing))
    parts.append(prose(docstring["Extended Summary"]))
    parts += [section(title, docstring[title]) for title in SECTIONS if docstring[title]]
    return "\n\n".join(part for part in parts if part)


def entries(*names: str) -> str:
    "The entries of these public names, each class followed by its methods."
    public = public_names()
    return "\n\n".join(
        entry(member, thing)
        for name in names
        for member, thing in public.items()
        if member.partition(".")[0] == name
    )
