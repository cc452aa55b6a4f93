"""The pages of the API reference, as Markdown made from NumPy-style docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

from numpydoc.docscrape import NumpyDocString, Parameter

import pemultinom_nb

LINE_WIDTH = 80
# The notebooks in nbs/reference/, with the names on each. A class brings its methods along.
PAGES = {
    "analyze": ["analyze"],
    "analysis": ["Analysis"],
    "multinomial_lasso": ["MultinomialLasso"],
    "multinomial_lasso_cv": ["MultinomialLassoCV"],
    "debias": ["debias"],
    "resampling": ["pool", "multisplit", "bootstrap"],
    "result": ["Result"],
    "validation": ["Validation"],
    "simulation": ["Simulation"],
    "model": ["Model"],
    "plots": ["plot_*"],
    "loading": ["read_table", "load_*"],
}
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


def is_ours(thing: Any) -> bool:
    return thing.__module__.startswith("pemultinom_nb")


def methods(thing: Any) -> dict[str, Any]:
    "The public methods that the package gives a class. A function has none."
    members = inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else []
    return {name: each for name, each in members if is_ours(each) and not name.startswith("_")}


def returned_classes(thing: Any) -> Iterator[type]:
    "The package's classes that this function, or a method of this class, says that it returns."
    for function in methods(thing).values() if inspect.isclass(thing) else [thing]:
        returned = inspect.signature(function).return_annotation
        if isinstance(returned, str):
            returned = inspect.unwrap(function).__globals__.get(returned)
        if inspect.isclass(returned) and is_ours(returned):
            yield returned


@cache
def public_names() -> dict[str, Any]:
    "The exported functions and classes, and the classes that they return, each with its methods."
    exported = (getattr(pemultinom_nb, name) for name in pemultinom_nb.__all__)
    things = list(filter(callable, exported))
    for thing in things:  # The list grows, so that what a returned class returns is found too.
        for returned in returned_classes(thing):
            if not issubclass(returned, tuple(filter(inspect.isclass, things))):
                things.append(returned)
    found = {}
    for thing in things:
        found[thing.__name__] = thing
        found |= {f"{thing.__name__}.{name}": method for name, method in methods(thing).items()}
    return found


def is_received(thing: Any) -> bool:
    "Whether this is a class that users get from a function, and never call: any but an estimator."
    return inspect.isclass(thing) and not hasattr(thing, "fit")


def page_of(name: str) -> str:
    "The page that describes a public name."
    owner = name.partition(".")[0]
    for page, patterns in PAGES.items():
        if any(fnmatchcase(owner, pattern) for pattern in patterns):
            return page
    raise LookupError(f"{owner} is public. Give it a page in PAGES, in tools/reference.py.")


def has_own_page(name: str) -> bool:
    return PAGES[page_of(name)] == [name]


def origin(name: str) -> str:
    "The name under which this one is described: its own, unless a public class handed it down."
    public, (owner, _, method) = public_names(), name.partition(".")
    for base in reversed(public[owner].__mro__) if method else ():
        if public.get(f"{base.__name__}.{method}") is public[name]:
            return f"{base.__name__}.{method}"
    return name


def address(name: str) -> str:
    "Where a name is described, from within nbs/reference/."
    name = origin(name)
    return f"{page_of(name)}.ipynb" + ("" if has_own_page(name) else f"#{name.lower()}")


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


def with_links(text: str) -> str:
    "The type of a parameter or a returned value, with a link for each public class."
    classes = [name for name, thing in public_names().items() if inspect.isclass(thing)]
    return re.sub(rf"\b({'|'.join(classes)})\b", lambda m: f"[{m[0]}]({address(m[0])})", text)


def definitions(items: Iterable[Parameter]) -> str:
    "A definition list of parameters, attributes or returned values."
    entries = []
    for item in items:
        kind = item.type.replace("[", r"\[").replace("]", r"\]")
        term = f"`{item.name}`" if item.name else ""
        term += f" [{with_links(prose([kind]))}]{{.kind}}" if kind else ""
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


def summary(name: str) -> str:
    return prose([" ".join(NumpyDocString(inspect.getdoc(public_names()[name]))["Summary"])])


def entry(name: str) -> str:
    """A heading, the summary, the signature and each section of the docstring.

    A method's heading is of level two as well, since the search has an entry only for those.
    """
    thing, short_name = public_names()[name], name.rpartition(".")[2]
    docstring = NumpyDocString(inspect.getdoc(thing))
    parts = [
        "" if has_own_page(name) else f"## {name} {{#{name.lower()}}}",
        summary(name),
        "" if is_received(thing) else call(short_name, thing),
        prose(docstring["Extended Summary"]),
        *(section(title, docstring[title]) for title in SECTIONS if docstring[title]),
    ]
    return "\n\n".join(part for part in parts if part)


def table(heading: str, rows: Iterable[tuple[str, str]]) -> str:
    lines = [f"| {heading} | What it does |", "|---|-------|"]
    return "\n".join(lines + [f"| {link} | {meaning} |" for link, meaning in rows])


def link(name: str, folder: str = "") -> str:
    return f"[`{name.rpartition('.')[2]}`]({folder}{address(name)})"


def page(stem: str) -> str:
    "The entries on one page. Where there are several, a table of them comes first."
    names = [name for name in public_names() if page_of(name) == stem]
    listed = [name for name in names if not has_own_page(name)]
    parts = [entry(name) for name in names if origin(name) == name]
    if not listed:
        return parts[0]
    rows = [(link(name), summary(name)) for name in listed]
    if listed == names:
        return "\n\n".join([table("Function", rows), *parts])
    about_class, *about_methods = parts
    opening, details = about_class.split("\n\n", 1)
    return "\n\n".join([opening, table("Method", rows), details, *about_methods])


def index() -> str:
    "A table of every function and class, with links to a class's methods. Each name is an anchor."

    def anchored(name: str) -> str:
        return f"[{link(name, 'reference/')}]{{#{name.lower()}}}"

    rows, order = [], list(PAGES)
    for name in sorted(public_names(), key=lambda name: order.index(page_of(name))):
        if "." not in name:
            own = [anchored(f"{name}.{method}") for method in methods(public_names()[name])]
            rows.append(
                (anchored(name), summary(name) + (f" Methods: {', '.join(own)}." if own else ""))
            )
    return table("Name", rows)
