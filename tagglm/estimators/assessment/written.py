"""The files that were written for an assessment, and what went into them."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.display import Displayed, ResultTable
from tagglm.core.data.errors import DataError
from tagglm.core.data.files import write_whole
from tagglm.estimators.assessment.constant_loss import ConstantLoss
from tagglm.tables.files.write import write_table


def as_rows(table: Any) -> str:
    """Write each row of a table or a matrix as a line of numbers."""
    return "".join(" ".join(f"{x:.10g}" for x in row) + "\n" for row in np.asarray(table, dtype=float).tolist())


class AssessmentFiles(Displayed):
    """What `write_stock_synthesis` and `write_multifan_cl` return.

    Attributes
    ----------
    files : list of Path
    groups : DataFrame
        Each tag group, with its fish `released` and its loss as in `HandOver.tag_loss`.
    errors : DataFrame
        For each group and time, the share of its fish with a tag by the fit's `curve` and by the `constant` rate.
    reporting : DataFrame
        Each fleet's rate, as in `HandOver.reporting`.
    unplaced : DataFrame
        Each fish whose release or return is `left_out`, with its `release_row`, its `tag` and the `reason`.
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        program: str,
        texts: Mapping[str, str],
        loss: ConstantLoss,
        reporting: pd.DataFrame,
        unplaced: pd.DataFrame,
    ) -> None:
        self.groups, self.errors, self.unplaced = map(ResultTable, (loss.table, loss.errors, unplaced))
        self.reporting = ResultTable(reporting.drop(columns="source"))
        tables = {"groups": self.groups, "reporting": self.reporting, "unplaced": self.unplaced}
        if Path(folder).is_file():
            raise DataError(f"{folder} is a file. Give a folder, in which several files are written.")
        Path(folder).mkdir(parents=True, exist_ok=True)
        self.files = [Path(folder, name) for name in [*texts, *(f"{program}-{name}.csv" for name in tables)]]
        for path, content in zip(self.files, [*texts.values(), *tables.values()], strict=True):
            write_whole(path, content) if isinstance(content, str) else write_table(content, path)

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        groups, left_out = self.groups, self.unplaced["left_out"]
        yield f"Wrote {', '.join(path.name for path in self.files)} in {self.files[0].parent}."
        yield (
            f"There are {len(groups):,} tag groups of {groups['released'].sum():,} fish. Over "
            f"{self.errors['years'].max():g} years, their constant rates of loss are within "
            f"{groups['worst_error'].abs().max():.1%} of the fit's curves. {(left_out == 'release').sum():,} releases "
            f"and {(left_out == 'return').sum():,} returns could not be placed."
        )
        yield self.reporting.reset_index(drop=True)
