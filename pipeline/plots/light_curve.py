"""Figures as files."""

from pathlib import Path

from matplotlib.figure import Figure

from ...schemas.curve import LightCurve
from ...schemas.curve_views import draw_light_curve
from ...schemas.errors import SlowglowError

__all__ = ["draw_light_curve", "plot_light_curve", "save"]


def save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=130, format=path.suffix[1:].lower() or "png")
    except (ValueError, RuntimeError):
        raise SlowglowError(f"{path}: cannot draw that format; use .png, .pdf or .svg") from None


def plot_light_curve(curve: LightCurve, path: Path) -> None:
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    curve.plot(figure.subplots())
    save(figure, path)
