# The public names. `lazy_loader` reads this file at run time.
from ._support.errors import PoorProxyWarning as PoorProxyWarning
from ._support.errors import SamplingWarning as SamplingWarning
from .circuits.devices import DeviceLine as DeviceLine
from .circuits.devices import choose_line as choose_line
from .circuits.devices import virtual_sampler as virtual_sampler
from .circuits.error_rates import ErrorRates as ErrorRates
from .circuits.preparation import prepare_state as prepare_state
from .compiler import compile_measurements as compile_measurements
from .compiler import state_vector as state_vector
from .estimation.estimate import Estimate as Estimate
from .estimation.estimate import estimate_energy as estimate_energy
from .estimation.observables import estimate_observable as estimate_observable
from .estimation.observables import estimate_one_rdm as estimate_one_rdm
from .estimation.readout import ReadoutErrors as ReadoutErrors
from .estimation.runner import SamplingError as SamplingError
from .estimation.sampler import EnergySampler as EnergySampler
from .estimation.samples import Samples as Samples
from .estimation.samples import load_samples as load_samples
from .hamiltonian.problem import Problem as Problem
from .hamiltonian.problem import from_mean_field as from_mean_field
from .hamiltonian.problem import from_spatial_integrals as from_spatial_integrals
from .methods import METHODS as METHODS
from .mitigation.executor import EnergyExecutor as EnergyExecutor
from .mitigation.plan import MitigationPlan as MitigationPlan
from .mitigation.plan import plan_mitigation as plan_mitigation
from .offline.export import export_circuits as export_circuits
from .offline.mitigated import export_mitigation as export_mitigation
from .offline.mitigated import read_mitigation as read_mitigation
from .offline.reading import read_samples as read_samples
from .readers.dispatch import read_hamiltonian as read_hamiltonian
from .readers.molecules import molecule as molecule
from .readers.paper import MOLECULES as MOLECULES
from .schedule.schedule import Schedule as Schedule
from .schedule.schedule import load_schedule as load_schedule
from .schedule.setting import Setting as Setting

__version__: str
