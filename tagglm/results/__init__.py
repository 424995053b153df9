"""What the user holds after fitting or sampling: a fit or a posterior, and their saved files."""

from tagglm._former_names import former_name

__getattr__ = former_name  # Released pickles name this package, which was then a module.
