"""Whatever turns circuits into counts, behind the protocol in `protocol`."""

import pkgutil

from fffcirq.execution.backends.protocol import Backend, JobLimits

# The first backend that takes a user's sampler runs it, so a special one precedes a general one.
BACKEND_CLASSES = (
    "fffcirq.execution.backends.absent:AbsentBackend",
    "fffcirq.execution.backends.simulators:CirqSimulatorBackend",
    "fffcirq.execution.backends.simulators:QsimBackend",
    "fffcirq.execution.backends.sector_sampler:SectorBackend",
    "fffcirq.execution.backends.virtual:VirtualBackend",
    "fffcirq.execution.backends.vendors:EngineBackend",
    "fffcirq.execution.backends.vendors:GoogleBackend",
    "fffcirq.execution.backends.vendors:IonqBackend",
    "fffcirq.execution.backends.aqt:AqtBackend",
    "fffcirq.execution.backends.sampler:SamplerBackend",
)


def backend_for(sampler: object, limits: JobLimits) -> Backend:
    """Returns the backend for what a user gave as the sampler."""
    for name in BACKEND_CLASSES:
        backend = pkgutil.resolve_name(name).for_sampler(sampler, limits)
        if backend is not None:
            return backend
    raise TypeError(f"sampler must be a cirq.Sampler, not {type(sampler).__name__}")
