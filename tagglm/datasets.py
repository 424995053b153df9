"""The tables that ship with tagglm. Their sources are in the README beside them."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from tagglm.core.data.errors import require_choice

__all__ = ["load", "names", "path"]

# A wheel carries the folder inside the package; a checkout has it at the top level.
_PACKAGE = Path(__file__).parent
_FOLDER = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"
_PROGRAMMES = ("programme_simulated", "anglers_simulated")


def names() -> list[str]:
    """List the names that `load` takes.

    >>> import tagglm as tg
    >>> "seeding_returns" in tg.datasets.names()
    True
    """
    return sorted(file.stem for file in _FOLDER.glob("*.csv"))


def load(name: str) -> pd.DataFrame:
    """Load a packaged table.

    "seeding_returns" is Table A1 of Hearn and Eveson (2009): double-tagged southern bluefin tuna seeded in
    farm cages, by `tagger` and `season`, that came back with `a_only`, `b_only` or `both` tags.

    "seeding_cages", "seeding_wild_fish" and "seeding_tag_numbers" are its Tables 2, 6 and 7, and
    "tagger_recoveries" is Table 6 of Hearn, Leigh and Beverton (1991).

    "cod_simulated" and "farm_simulated" are simulated, by `simulators.cod_study` and `simulators.farm_study`.

    >>> import tagglm as tg
    >>> int(tg.datasets.load("seeding_returns")[["a_only", "b_only", "both"]].sum().sum())
    622
    """
    require_choice(name, names(), "data set")
    return pd.read_csv(path(name))


def path(name: str) -> Path:
    """Return the file of a packaged table, or the folder of "programme_simulated" or "anglers_simulated".

    >>> import tagglm as tg
    >>> sorted(file.name for file in tg.datasets.path("programme_simulated").iterdir())
    ['recaptures.csv', 'releases.csv', 'tagglm.toml']
    """
    require_choice(name, [*names(), *_PROGRAMMES], "data set")
    return _FOLDER / (name if name in _PROGRAMMES else f"{name}.csv")
