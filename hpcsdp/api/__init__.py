"""What users call from Python. A function that takes `comm` must be called by all the ranks of that communicator."""

from hpcsdp.advice.record import Advice
from hpcsdp.analysis.compare import Comparison
from hpcsdp.analysis.evaluate import Evaluation
from hpcsdp.analysis.sweep import Sweep
from hpcsdp.api.advising import advise, fit, load_fit
from hpcsdp.api.any_mdp import solve_mdp
from hpcsdp.api.judging import compare, evaluate, refine, simulate
from hpcsdp.api.manager import Manager
from hpcsdp.api.matrices import Matrices
from hpcsdp.api.reading import read_data
from hpcsdp.api.showing import export, plot
from hpcsdp.api.solving import solve, sweep
from hpcsdp.api.trying import load_trial, procedure, trial
from hpcsdp.config.read import load_config
from hpcsdp.config.schema import Config
from hpcsdp.errors import HpcsdpError, InputError, Stopped
from hpcsdp.fitting.record import Fit
from hpcsdp.mdp.iteration import Solution
from hpcsdp.procedures.observed import Observed
from hpcsdp.results.record import Refinement
from hpcsdp.results.result import Result, load_result
from hpcsdp.results.simulation import Simulation
from hpcsdp.trials.record import Trial
