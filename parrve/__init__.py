"""parrve: the size of a representative volume element, by Wang tiles.

The names here are the public interface. Each is imported on first use, so importing parrve starts no MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from parrve.errors import InputError, ParrveError, SolveError, Stopped

if TYPE_CHECKING:
    from parrve.api.diagnosis import diagnose
    from parrve.api.exporting import export_image, export_tables
    from parrve.api.field_export import export_fields
    from parrve.api.reporting import report
    from parrve.api.running import estimate_memory, run
    from parrve.api.tensors import apparent
    from parrve.api.tiling import make_tiles
    from parrve.post.plain_data import summary_dict
    from parrve.post.summary import summary
    from parrve.results.file import read_results
    from parrve.results.model import Results
    from parrve.solver.apparent import Apparent
    from parrve.study.template import init_study

__all__ = [
    "Apparent",
    "InputError",
    "ParrveError",
    "Results",
    "SolveError",
    "Stopped",
    "apparent",
    "diagnose",
    "estimate_memory",
    "export_fields",
    "export_image",
    "export_tables",
    "init_study",
    "make_tiles",
    "read_results",
    "report",
    "run",
    "summary",
    "summary_dict",
]

_HOMES = {
    "Apparent": "solver.apparent",
    "Results": "results.model",
    "apparent": "api.tensors",
    "diagnose": "api.diagnosis",
    "estimate_memory": "api.running",
    "export_fields": "api.field_export",
    "export_image": "api.exporting",
    "export_tables": "api.exporting",
    "init_study": "study.template",
    "make_tiles": "api.tiling",
    "read_results": "results.file",
    "report": "api.reporting",
    "run": "api.running",
    "summary": "post.summary",
    "summary_dict": "post.plain_data",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parrve' has no attribute '{name}'")
    return getattr(import_module(f"parrve.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
