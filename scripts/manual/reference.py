"""The manual's reference, as reStructuredText: every public name and command, from the code."""

import inspect
from pathlib import Path
from types import ModuleType

import click

import epsf_net
from epsf_net._cli import main as commands
from epsf_net._diagnostics.phase_errors import PhaseErrors, PhaseMap, Validation
from epsf_net._diagnostics.side_by_side import Comparison

MODULES = (epsf_net, epsf_net.frames, epsf_net.plots, epsf_net.synthetic)
# Public functions return these. Users read their attributes, but never import them.
RESULTS = (Validation, PhaseErrors, PhaseMap, Comparison)
HELP_COLUMNS = 84


def heading(title: str, rule: str = "=") -> str:
    return f"{title}\n{rule * len(title)}\n\n"


def entry(path: str, value: object) -> str:
    if not inspect.isclass(value):
        return f".. autofunction:: {path}\n\n"
    # numpydoc lists attributes from the class's docstring, so they are not repeated as members.
    text = inspect.getdoc(value) or ""
    listed = {name for line in text.splitlines() for name in line.split(" : ")[0].split(", ")}
    members = [
        name
        for name, member in vars(value).items()
        if (name == "__call__" or not name.startswith("_"))
        and (inspect.isroutine(member) or isinstance(member, property))
        and name not in listed
    ]
    options = f"   :members: {', '.join(members)}\n" if members else ""
    # Only the package makes a class that has private arguments, so its signature is left out.
    is_internal = any(name.startswith("_") for name in inspect.signature(value).parameters)
    return f".. autoclass:: {path}{'()' if is_internal else ''}\n{options}\n"


def write_module(module: ModuleType, folder: Path) -> None:
    """A page that lists the module's names, and a page for each name."""
    names = [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]
    for name in names:
        path = f"{module.__name__}.{name}"
        page = heading(name) + f"``from {module.__name__} import {name}``\n\n"
        page += entry(path, getattr(module, name))
        (folder / f"{path}.rst").write_text(page, "utf-8")
    page = heading(module.__name__) + f".. automodule:: {module.__name__}\n\n"
    page += ".. autosummary::\n   :nosignatures:\n\n" + "".join(f"   {name}\n" for name in names)
    page += "\n.. toctree::\n   :hidden:\n\n"
    page += "".join(f"   {module.__name__}.{name}\n" for name in names)
    (folder / f"{module.__name__}.rst").write_text(page, "utf-8")


def results_page() -> str:
    page = heading("Results of validate and compare")
    page += "`epsf_net.validate` and `epsf_net.compare` return these. You never import them.\n\n"
    for result in RESULTS:
        page += f".. currentmodule:: {result.__module__}\n\n" + entry(result.__name__, result)
    return page


def commands_page() -> str:
    page = heading("Commands") + "This is what ``epsf COMMAND --help`` prints.\n\n"
    root = click.Context(commands, info_name="epsf", **commands.context_settings)
    for name, command in commands.commands.items():
        context = click.Context(command, root, name, terminal_width=HELP_COLUMNS)
        lines = command.get_help(context).splitlines()
        page += heading(f"epsf {name}", "-") + ".. code-block:: text\n\n"
        page += "".join(f"   {line}\n" for line in lines) + "\n"
    return page


def write_reference(folder: Path) -> list[str]:
    """Write the pages, and return the names of those that belong in the table of contents."""
    folder.mkdir()
    for module in MODULES:
        write_module(module, folder)
    (folder / "results.rst").write_text(results_page(), "utf-8")
    (folder / "commands.rst").write_text(commands_page(), "utf-8")
    return [*(module.__name__ for module in MODULES), "results", "commands"]
