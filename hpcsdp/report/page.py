"""Filling the report's template. Every value is escaped, and each picture is an image, so a name is only ever text."""

import base64
import io
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcsdp.advice.options import OPTION_TITLES
from hpcsdp.advice.record import Advice
from hpcsdp.advice.run import HISTORY_PATHS
from hpcsdp.advice.worlds import WORLDS
from hpcsdp.arrays import pieces
from hpcsdp.errors import HpcsdpError
from hpcsdp.fitting.priors import MEANINGS
from hpcsdp.fitting.record import RISK_LIMIT
from hpcsdp.numerals import figure_text
from hpcsdp.plots import fits
from hpcsdp.plots.comparison import trade_offs
from hpcsdp.plots.figure import new_figure, save_figure
from hpcsdp.plots.outlook import outlook
from hpcsdp.policy.rules import TITLES
from hpcsdp.report.lookup import printed_table
from hpcsdp.storage.files import PathLike, check_output, require_suffix, writing
from hpcsdp.version import __version__

if TYPE_CHECKING:
    from jinja2 import Template

_INDICES_A_PICTURE = 3


def check_report_output(output: PathLike, *, force: bool) -> Path:
    """Find out before any long work whether a report could be made and written."""
    require_suffix(output, (".html", ".htm"))
    _template()
    with new_figure():
        return check_output(output, replace=force)


def write_report(advice: Advice, output: PathLike, command: str, *, force: bool) -> None:
    """`command` is what made it, for the reader to repeat."""
    path, fit, settings = check_report_output(output, force=force), advice.fit, advice.settings
    risk = "Worst year's risk (%)"
    groups = pieces(0, len(fit.data.index_names), _INDICES_A_PICTURE)
    page = _template().render(
        advice=advice,
        fit=fit,
        found=fit.summary,
        data=fit.data,
        settings=settings,
        below_bmsy=float(np.mean(fit.b_over_bmsy[:, -1] < 1)),
        overfishing=float(np.mean(fit.f_over_fmsy[:, -1] > 1)),
        lookup=printed_table(advice),
        pictures={
            "outlook": _picture(outlook, advice),
            "status": _picture(fits.status, fit),
            "indices": [_picture(fits.indices, fit, range(*group)) for group in groups],
            "priors": _picture(fits.priors, fit),
            "retrospective": _picture(fits.retrospective, fit),
            "trade_offs": _picture(
                trade_offs, advice.policies, risk, settings["max_variability"], settings["max_risk"]
            ),
        },
        titles=TITLES | OPTION_TITLES | {"this": "the policy's table"},
        meanings=MEANINGS,
        counts={"worlds": WORLDS, "history_paths": HISTORY_PATHS, "risk_limit": RISK_LIMIT},
        command=command,
        version=__version__,
    )
    with writing(path, replace=force) as file:
        file.write(page.encode(errors="replace"))


def _template() -> "Template":
    try:
        import jinja2
    except ImportError:
        raise HpcsdpError("the report needs Jinja: run `pip install jinja2` (the extra hpcsdp[plot]).") from None
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        figure=figure_text, chance=_chance, percent=lambda share, digits=0: f"{share:.{digits}%}"
    )
    return environment.get_template("report.html")


def _chance(share: float) -> str:
    """Draws never prove certainty."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _picture(draw: Callable[..., None], *arguments: Any) -> str:
    """As the address of an image that holds itself."""
    stream = io.BytesIO()
    with new_figure() as figure:
        draw(figure, *arguments)
        save_figure(figure, stream, ".svg")
    return "data:image/svg+xml;base64," + base64.b64encode(stream.getvalue()).decode()
