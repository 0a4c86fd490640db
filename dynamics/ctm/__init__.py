"""The cell transmission model, written once. `simulate.py` says how to call it, and `step.py` what it
does."""

from .day import road_of_day as road_of_day
from .day import state_at as state_at
from .kinds import CellModel as CellModel
from .kinds import cell_model as cell_model
from .policies import Feedback as Feedback
from .policies import Policy as Policy
from .simulate import Cost as Cost
from .simulate import Trajectory as Trajectory
from .simulate import gradient as gradient
from .simulate import simulate as simulate
from .state import State as State
