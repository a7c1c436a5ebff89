"""Text and figures as HTML, for notebooks and the report."""

from __future__ import annotations

import base64
import html
import io

from epsf_net._base import mpl


def text(words: str) -> str:
    return f'<pre style="white-space: pre-wrap">{html.escape(words)}</pre>'


def encoded(figure: mpl.Figure) -> str:
    """A PNG, in base 64."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def image(figure: mpl.Figure, description: str) -> str:
    source = f"data:image/png;base64,{encoded(figure)}"
    return f'<img alt="{description}" style="max-width: 100%" src="{source}">'


def page(source: str) -> str:
    """A whole page, whose style must not reach the notebook's."""
    style = "width: 100%; height: 36em; border: 1px solid #ccc"
    return f'<iframe sandbox style="{style}" srcdoc="{html.escape(source)}"></iframe>'


def rounded(value: float, figures: int = 2) -> str:
    """To a few significant figures, with no exponent for hundreds."""
    short = float(f"{value:.{figures}g}")
    return f"{short:g}"
