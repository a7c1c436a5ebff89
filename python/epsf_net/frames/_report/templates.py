"""Pages from the templates in this folder. Text that is put in them stays text."""

from __future__ import annotations

from importlib import resources

from epsf_net._base import display, extras
from epsf_net._base.version import __version__


def render(name: str, **values: object) -> str:
    jinja2 = extras.load("jinja2", "The report")
    folder = resources.files(__package__)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda path: folder.joinpath(path).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["rounded"] = display.rounded
    text: str = environment.get_template(name).render(version=__version__, **values)
    return text
