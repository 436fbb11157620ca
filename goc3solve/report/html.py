"""What all pages share: one template environment, and figures as addresses within the page."""

import base64
import io
import warnings
from collections.abc import Mapping
from datetime import datetime

import jinja2
from matplotlib.figure import Figure

from goc3solve import __version__
from goc3solve.data.case import Case


def filled(template: str, figures: Mapping[str, Figure | None], **facts: object) -> str:
    """Figures that have nothing to show are left out."""
    pages = jinja2.Environment(loader=jinja2.PackageLoader("goc3solve", "report/templates"), autoescape=True)
    pages.filters["figure"] = lambda value, style="z,.2f": (
        "" if value is None or value != value else format(value, style)
    )
    addresses = {title: _address(figure) for title, figure in figures.items() if figure}
    return pages.get_template(template).render(version=__version__, figures=addresses, **facts)


def system_and_date(case: Case) -> str:
    system = f"{len(case.buses):,}-bus system"
    try:
        moment = datetime.fromisoformat(case.timestamp)
    except ValueError:
        return system
    return f"{system}, {moment:%Y-%m-%d}" + f" {moment:%H:%M}" * bool(moment.hour or moment.minute)


def _address(figure: Figure) -> str:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    image = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of letters in a name that the font lacks
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
