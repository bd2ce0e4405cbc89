# The public names. `lazy_loader` reads this file at run time.
from .baselines import BASELINES as BASELINES
from .baselines import BaselineCost as BaselineCost
from .baselines import baseline_cost as baseline_cost
from .case import DeviceTiming as DeviceTiming
from .plots import plot_costs as plot_costs
from .plots import plot_dissociation as plot_dissociation
from .plots import plot_errors as plot_errors
from .plots import plot_settings as plot_settings
from .result_plots import plot_spectrum as plot_spectrum
from .result_plots import plot_vqe as plot_vqe
from .study import run_study as run_study
from .table import load_table as load_table
from .table import published_costs as published_costs
from .table import save_table as save_table
from .vqe_budget import predict_vqe_shots as predict_vqe_shots
