"""parrve: the size of a representative volume element, by Wang tiles.

__init__.pyi lists the public interface. Each name is imported on first use, so importing parrve starts no MPI.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
