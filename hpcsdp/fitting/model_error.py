"""An allowance for the model being wrong, which its own posterior cannot know of."""

import numpy as np

from hpcsdp.arrays import Floats
from hpcsdp.fitting.belief import Belief, even_normals

MODEL_ERROR = 0.5
"""A further sd of the log. It is the least tenth with which 95% intervals held the full assessments of real stocks 95
times in 100, by `tools/validate_fit.py allowance`. Other real stocks judge it, in docs/validation.md."""


def with_model_error(belief: Belief, sd: float = MODEL_ERROR) -> dict[str, Floats]:
    """Draws of the two figures that were compared with full assessments, each (draws,).

    They are for a reader. No quota uses them, since the procedures were tuned and tried on the posterior itself.
    """
    error = np.exp(sd * even_normals(len(belief.stock), 0))
    return {"b_over_bmsy": belief.status * error, "catch_at_f_msy": belief.catch_at_f_msy * error}
