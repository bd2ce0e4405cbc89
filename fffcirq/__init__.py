"""A measurement compiler for quantum chemistry on Cirq.

    schedule = fffcirq.compile_measurements(operator, n_electrons)
    result = fffcirq.Estimator(sampler, schedule).run(circuit, precision=1e-3)
    print(result.energy, result.std_error)

The names in `__all__`, here and in `fffcirq.studies`, are the public interface.
"""

import lazy_loader

__version__ = "0.4.0"

# __init__.pyi lists the names. Each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
