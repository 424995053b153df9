"""R-style formula modelling of fish-tagging data.

>>> import tagglm as tg
>>> returns = tg.datasets.load("seeding_returns")
>>> counts = {"both": "both", "a": "a_only", "b": "b_only"}
>>> fit = tg.DoubleTagModel.from_formula("initial ~ C(tagger)", returns, counts=counts).fit()
>>> round(fit.predict({"tagger": 1}).item(), 4)
0.9254
"""

import lazy_loader

from tagglm import _former_names
from tagglm._version import __version__ as __version__

# The names in `__init__.pyi` are imported on first use, so that `tagglm --help` loads no scientific library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
_former_names.install()
