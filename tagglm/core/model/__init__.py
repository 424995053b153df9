"""From formulas and a table to a fit: the base of every model, and of its results."""

from tagglm._former_names import former_name

__getattr__ = former_name  # Released pickles name this package, which was then a module.
