"""How the advice did in the stored trial. tools/validate_advice.py writes its figures."""

import json
import math
from pathlib import Path
from typing import Any

from hpcsdp.fitting.belief import Belief

EVIDENCE = Path(__file__).with_name("evidence.json")
LIKENESS = {"under 0.7 of B_MSY": 0.7, "from 0.7 to 1.2 of B_MSY": 1.2, "over 1.2 of B_MSY": math.inf}
"""Stocks are alike if their first fits put them in the same class. Their true status is known to nobody."""


def likeness(belief: Belief) -> str:
    return next(name for name, top in LIKENESS.items() if belief.median(belief.status) < top)


def evidence_for(belief: Belief) -> dict[str, Any]:
    """The stored trial's scores under each stress, and in `similar` those of its stocks that are like this one."""
    stored = json.loads(EVIDENCE.read_text(encoding="utf-8"))
    similar = stored.pop("by_likeness")[name := likeness(belief)]
    return {"source": "stored", **stored, "similar": {"estimated_status": name, **similar}}
