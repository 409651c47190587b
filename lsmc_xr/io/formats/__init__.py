"""The file formats. Every module here is imported with the package, and registers the formats it declares.

So a module imports an optional or heavy library only inside the function that reads.
"""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
