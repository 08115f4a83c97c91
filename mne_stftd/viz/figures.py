"""Make, label and show figures the same way everywhere."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

LINE_COLOR = "#1f3b5c"

_FILE_BACKENDS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")


def new_figure(width: float, height: float) -> Figure:
    """Make a figure of this size in inches, which lays itself out."""
    return plt.figure(figsize=(width, height), layout="constrained")


def finish(figure: Figure, show: bool) -> Figure:
    """Show the figure if that is wanted and there is a screen for it."""
    if show and plt.get_backend().lower() not in _FILE_BACKENDS:
        plt.show()
    return figure


def literal(text: str, limit: int = 200) -> str:
    """Shorten a user's text, and keep Matplotlib from reading it as mathematics."""
    text = " ".join(text.split())
    if len(text) > limit:
        text = f"{text[: limit // 2]}\N{HORIZONTAL ELLIPSIS}{text[-(limit // 2 - 1) :]}"
    return text.replace("$", r"\$")
