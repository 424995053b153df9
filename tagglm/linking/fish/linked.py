"""Linked sheets, and the table that each model takes from them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tagglm.core.data.arrays import Array
from tagglm.core.data.display import Displayed
from tagglm.core.data.errors import DataError, DataWarning, quoted, warn, within
from tagglm.core.data.table import Table, column_list, column_named
from tagglm.linking.fish.histories import FirstReports
from tagglm.linking.fish.second_chances import warn_of_second_chances
from tagglm.linking.ledger import FAILS, Ledger, Rules, count_labels
from tagglm.linking.sheets.base import Sheet
from tagglm.linking.sheets.layouts import SheetPair
from tagglm.tables.ages import slice_cohorts
from tagglm.tables.cell_text import cell_texts

_AUDIT = ["sheet", "row", "tag", "status", "reason", "detail"]
_BINS = 20
_LATE = 0.2


def _time_of_year(dates: pd.Series, first_month_of_next: int | None) -> pd.Series:
    """Return each date as a share of its year, which is negative in months that count towards the next."""
    return (dates.dt.day_of_year - 1) / 366 - (dates.dt.month >= (first_month_of_next or 13))


def _whole_ages(fish: pd.DataFrame, name: Hashable) -> Array:
    remedy = (
        "Give each fish's age in whole years. A salmon's age such as 1.2, for one winter in fresh water and two at "
        "sea, must be written as its total age. Or take ages from lengths, with cuts."
    )
    table = Table(fish)
    ages = table.numbers(name, remedy)
    table.require(name, (ages >= 0) & (ages % 1 == 0), "an age in whole years", remedy)
    return ages.astype(int)


def _by_occasion(recaptures: Sheet) -> pd.DataFrame:
    counted = recaptures.counted_tags()[0]
    counts = pd.DataFrame({"dated": recaptures.written("date"), "two_tags": counted == 2, "one_tag": counted == 1})
    return counts.groupby(recaptures.frame["occasion"].to_numpy()).sum().rename_axis("recapture").reset_index()


class Linked(Displayed):
    """What `read_programme` and `link_recaptures` return.

    Attributes
    ----------
    fish : DataFrame
        A row for each fish recaptured, indexed like the recaptures. It has the columns of both sheets, and `tags`,
        `tag_a` and `tag_b` (whether each was still on), `days` and `years` at liberty, `recapture_date` and
        `release_row`. `let_go` and `clipped` say whether it was released alive, and whether its tags were cut off;
        each is true, false or unknown. With farm dates it has `ocean_days`, `farm_days`, `ocean_years` and
        `farm_years`, and its date is that of capture at sea.
    releases : DataFrame
        The fish tagged, with `release_date`, `release_year`, `tags_per_fish`, any `reward` as a number, and whether
        each was `returned`. That includes returns whose date is missing or impossible.
    audit : DataFrame
        Each `row` of a `sheet` that was left out, or used with a doubt: its `tag`, `status`, `reason` and `detail`.
    columns : dict
        For "releases" and "recaptures", the column that was taken for each role.
    doubts : list of str
        Each reading of the sheets that could change an estimate. They are also given as warnings.
    """

    def __init__(
        self,
        sheets: SheetPair,
        tagged: pd.DataFrame,
        fish: pd.DataFrame,
        first_reports: FirstReports,
        rules: Rules | None,
        has_rewards: bool,
    ) -> None:
        releases, recaptures = sheets.releases, sheets.recaptures
        self.columns, self.doubts = sheets.columns(), releases.questions.doubts
        #: Whether `reward` is known, from a column or from the tag numbers.
        self.has_rewards = has_rewards
        self.releases = tagged[releases.ledger.kept].astype({"release_year": int})
        self.fish = fish[recaptures.ledger.kept].astype({"release_year": int, "days": int})
        self._occasions = None if sheets.across is None else _by_occasion(recaptures)
        self._screened = sum(reason.startswith(FAILS) for reason in recaptures.ledger.reasons[~recaptures.ledger.kept])
        self._fishery, self._first_reports = recaptures.columns.get("fishery"), first_reports
        doubles = (self.fish["tags_per_fish"] == 2).to_numpy()
        numbers, returns = recaptures.ledger.numbers[:, recaptures.ledger.kept][:, doubles], self.fish[doubles]
        ledger = Ledger("double-tagged returns", returns.index, numbers)
        ledger.leave_out(returns["tags"].isna().to_numpy(), "no count of tags")
        ledger.screen(returns, rules)
        self._doubles = returns[ledger.kept].astype({"tags": int})
        self._ledgers = [releases.ledger, recaptures.ledger] + ([ledger] if len(returns) else [])
        listed = [part for ledger in self._ledgers for part in ledger.listed()]
        self.audit = pd.concat(listed, ignore_index=True) if listed else pd.DataFrame(columns=_AUDIT)

    def counts(self) -> pd.DataFrame:
        """For each sheet, the `rows` read, left out for each `reason`, and used; with those `remaining` after each."""
        lines = [line for ledger in self._ledgers for line in ledger.counts()]
        return pd.DataFrame(lines, columns=["sheet", "status", "reason", "rows", "remaining"])

    def occasions(self) -> pd.DataFrame | None:
        """For recaptures across the row: how many of the first, second and so on have a date, two tags or one."""
        return None if self._occasions is None else self._occasions.copy()

    def double_tags(self) -> pd.DataFrame:
        """The rows of `fish` for a model of shedding, with ``tags="tags"`` and ``time="years"``.

        The taggers and lengths can be called `tagger` and `length`, whatever their headers in the sheet.
        """
        return self._with_usual_names(self._doubles)

    def _with_usual_names(self, fish: pd.DataFrame) -> pd.DataFrame:
        roles = self.columns["releases"]
        lacking = [name for name in ("tagger", "length") if column_named(name, fish.columns) not in fish]
        return fish.assign(**{name: fish[roles[name]] for name in lacking if roles.get(name) in fish.columns})

    def single_tags(self) -> pd.DataFrame:
        """The rows of `fish` for `SingleTagModel`, with ``present="present"`` and ``time="years"``.

        They are the fish with one tag that were known by a permanent number, and so were seen with or without it.
        """
        fish = self.fish
        checked = fish[fish["present"].notna()] if "present" in self.columns["recaptures"] else fish.iloc[:0]
        return self._with_usual_names(checked)

    def histories(self) -> pd.DataFrame:
        """For `ProgrammeModel`: the `releases`, each with its first report if it was `returned`.

        The report is in `recapture_date`, `fishery`, `let_go`, `clipped` and `tags`, any of which may be unknown.
        Ages, lengths and taggers are also in `release_age`, `length` and `tagger`, whatever the sheet calls them.
        A column of the releases that is named like one of the model's variables, such as
        "month", gains the prefix `release_`.

        Examples
        --------
        >>> import tagglm as tg
        >>> releases = {"tag": ["A1", "A2", "A3"], "date": "2001-01-01"}
        >>> linked = tg.link_recaptures(releases, {"tag": ["A2"], "date": ["2002-06-01"]})
        >>> linked.histories()[["tag", "returned", "recapture_date"]]
          tag  returned recapture_date
        0  A1     False            NaT
        1  A2      True     2002-06-01
        2  A3     False            NaT
        """
        self._warn_of_screened_returns("F")
        return self._first_reports.beside(self.releases, self.columns["releases"])

    def recovery_table(self, by: Any = None) -> pd.DataFrame:
        """For `BrownieModel` and `HoenigModel`: the fish `released` by year of `release`, and `returned` by `year`.

        Years are calendar years, and run to the last one with a release or a return. Fish of every reward are pooled
        unless `by`, the columns of the releases that split them into groups, names "reward".

        Examples
        --------
        >>> import tagglm as tg
        >>> releases = {"tag": ["A1", "A2", "A3"], "date": ["2001-01-01", "2001-01-01", "2002-01-01"]}
        >>> tg.link_recaptures(releases, {"tag": ["A2"], "date": ["2002-06-01"]}).recovery_table()
           release  year  released  returned
        0     2001  2001         2         0
        1     2001  2002         2         1
        2     2002  2002         1         0
        """
        by = [column_named(name, self.releases.columns) for name in column_list(by)]
        by = [name for name in dict.fromkeys(by) if name != "release_year"]
        if clashing := [name for name in by if name in ("release", "year", "released", "returned")]:
            raise DataError(f"The recovery table has its own column {quoted(clashing)}. Rename yours to group by it.")
        releases, fish = self._complete(by, "The recovery table")
        self._warn_of_uncounted_returns(releases, fish, "the recovery rate and F")
        keys, caught = [*by, "release_year"], fish["recapture_date"].dt.year.astype(int)
        table = releases.groupby(keys, observed=True).size().reset_index(name="released")
        last = max(releases["release_year"].max(), caught.max() if len(fish) else 0)
        table = table.loc[table.index.repeat(last + 1 - table["release_year"])]
        table = table.assign(year=table["release_year"] + table.groupby(level=0).cumcount())
        returned = fish[keys].assign(year=caught).groupby([*keys, "year"], observed=True).size().rename("returned")
        table = table.join(returned, on=[*keys, "year"]).fillna({"returned": 0}).astype({"returned": int})
        table = table.rename(columns={"release_year": "release"}).reset_index(drop=True)
        return table[[*by, "release", "year", "released", "returned"]]

    def _warn_of_uncounted_returns(self, releases: pd.DataFrame, fish: pd.DataFrame, what: str) -> None:
        if timeless := int(releases["returned"].sum()) - len(fish):
            share = timeless / (timeless + len(fish))
            warn(
                f"{timeless:,} returns ({share:.1%}) have no usable date and so no year, which makes {what} too low.",
                DataWarning,
            )
        self._warn_of_screened_returns(what)

    def _warn_of_screened_returns(self, what: str) -> None:
        if self._screened:
            warn(
                f"{self._screened:,} returns fail a rule, and so count as never caught, which makes {what} too low. "
                "To leave out whole groups of fish, put the rule on the releases.",
                DataWarning,
            )

    def _complete(self, columns: Sequence[Any], what: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The releases that have every one of some columns, and their returns."""
        table = Table(self.releases)
        lacking = table.missing_any(columns)
        if lacking.any():
            gaps = quoted(name for name in columns if table.missing(name).any())
            warn(
                f"{what} leaves out the releases with no {gaps}, in {table.rows(lacking)}, and their returns.",
                DataWarning,
            )
        return self.releases[~lacking], self.fish.dropna(subset=list(columns))

    def _require_rewards(self) -> None:
        if not self.has_rewards:
            raise DataError('The releases have no column of rewards. Name it as "reward" among their columns.')

    def reward_table(self, by: Any = "release_year", having: float | None = None) -> pd.DataFrame:
        """For `RewardModel`: the fish `released` and `returned` by `reward` and the columns `by`.

        If some fish have one tag and some two, `tags_per_fish` is among those columns. With `having`, only groups
        in which that reward was released are kept.
        """
        self._require_rewards()
        warn_of_second_chances(self.releases, self.fish)
        mixed = ["tags_per_fish"] if self.releases["tags_per_fish"].nunique() > 1 else []
        keys = [*dict.fromkeys(key for key in [*column_list(by), *mixed] if key != "reward"), "reward"]
        groups = self._complete(keys, "The table of rewards")[0].groupby(keys, observed=True)["returned"]
        table = groups.agg(released="size", returned="sum").reset_index()
        if having is None:
            return table
        kept = (table["reward"] == having).groupby([table[key] for key in keys[:-1]] or np.zeros(len(table)))
        return table[kept.transform("any")].reset_index(drop=True)

    def return_types(self, by: Any = "release_year", high_reward: float | None = None) -> pd.DataFrame:
        """For `CadiganBratteyModel`: the rows of `fish`, with each one's `kind` and the numbers released with it.

        Those are `released_single`, `released_double` and `released_high`, in its group of `by`. A reward is high
        from `high_reward` up, which by default is the largest.
        """
        self._require_rewards()
        warn_of_second_chances(self.releases, self.fish)
        by = column_list(by)
        releases, fish = self._complete([*by, "reward"], "The table of return types")
        top = releases["reward"].max() if high_reward is None else high_reward

        def kinds(table: pd.DataFrame) -> Array:
            return np.where(table["reward"] >= top, "high", np.where(table["tags_per_fish"] == 2, "double", "single"))

        if (odd := ((releases["reward"] >= top) & (releases["tags_per_fish"] == 2)).to_numpy()).any():
            raise DataError(
                f"The model has no double-tagged fish with a high reward, and {Table(releases).rows(odd)} of the "
                "releases are such.\nLeave them out by a rule, or use reward_table()."
            )
        released = kinds(releases)
        each = pd.DataFrame({f"released_{k}": released == k for k in ("single", "double", "high")}, releases.index)
        if by:
            totals = each.groupby([releases[name] for name in by], observed=True).sum()
            fish = fish.join(totals, on=by if len(by) > 1 else by[0])
        else:
            fish = fish.assign(**each.sum())
        if (uncounted := fish["tags"].isna().to_numpy()).any():
            warn(
                f"The table of return types leaves out {Table(fish).rows(uncounted)}, with no count of tags.",
                DataWarning,
            )
        kind = np.where(kinds(fish) == "double", np.where(fish["tags"] == 2, "both", "one"), kinds(fish))
        return fish.assign(kind=kind)[~uncounted]

    def cohort_tables(
        self,
        by: Any = None,
        *,
        cuts: Sequence[float] | None = None,
        growth: Callable[[Any], Any] | None = None,
        youngest: int | None = None,
        november_december: bool = False,
        reward: float | None = None,
        averaged: Any = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The `releases` and `returns` of `attrition`, split by `tags_per_fish` and the columns `by`.

        Ages are those of the releases; or with `cuts` or `growth` they are from the lengths, as in `slice_cohorts`.
        If rewards differ, so does reporting: the tables then have the fish of one `reward`, by default the lowest.
        Numeric columns that shedding depends on are best named as `averaged`: the returns then have their means within
        20 bins, and so need far fewer rows.
        """
        sliced, by, averaged = cuts is not None or growth is not None, column_list(by), column_list(averaged)
        if (source := self.columns["releases"].get("length" if sliced else "age")) is None:
            raise DataError("Cohorts need each release's age; or its length, with the cuts= or growth= that give ages.")
        of_release = [name for name in by if name in self.releases or name not in self.fish]
        releases, fish = self._complete(
            [source, *of_release, *(x for x in averaged if x in self.releases)], "The table of cohorts"
        )
        if self.has_rewards:
            reward = releases["reward"].min() if reward is None else reward
            releases, fish = releases[releases["reward"] == reward], fish[fish["reward"] == reward]
        self._warn_of_uncounted_returns(releases, fish, "F")

        def counted(table: pd.DataFrame, name: str, keys: list[Any], **more: Any) -> pd.DataFrame:
            dates = table["release_date"]
            if sliced:
                rule = {"youngest": youngest, "november_december": november_december}
                aged = slice_cohorts(table[[source]].assign(date=dates.array), growth, cuts, length=source, **rule)  # type: ignore[arg-type]
                age, cohort = aged["release_age"].to_numpy(), aged["cohort"].to_numpy()
            else:
                age = _whole_ages(table, source)
                cohort = (dates.dt.year + (dates.dt.month == 12) * november_december).to_numpy() - age
            groups = {key: table[key].array for key in ["tags_per_fish", *keys]}
            rows = pd.DataFrame({"cohort": cohort, "release_age": age} | groups | more)
            return rows.groupby(list(rows), observed=True, dropna=False).size().reset_index(name=name)

        gone = _time_of_year(releases["release_date"], 12 if november_december else None)
        if gone.mean() > _LATE or (gone > 0.5).mean() > _LATE / 2:
            warn(
                f"Attrition takes fish as released at the start of the year, but on average {gone.mean():.0%} of it "
                "had gone. Fish that were not yet at risk make its F too low in the year of release. It also takes "
                "away too many for natural deaths, which makes later values too high.",
                DataWarning,
            )
        with within("the recaptures"):
            for name in (*by, *averaged):
                Table(fish).require_present(name)
        when = fish["recapture_date"].dt
        caught = {"year": (when.year + (when.month >= 11) * november_december).to_numpy()}
        if self._fishery is not None:
            caught["fishery"] = self._fisheries(fish).array
        for name in averaged:
            values = pd.Series(Table(fish).numbers(name))
            caught[name] = values.groupby((values.rank(method="min") - 1) * _BINS // len(values)).transform("mean")
        return counted(releases, "released", of_release), counted(fish, "returned", by, **caught)

    def _fisheries(self, fish: pd.DataFrame) -> pd.Series:
        column = fish.get(f"recapture_{self._fishery}", fish[self._fishery])
        return cell_texts(column).astype(object).fillna("not recorded") if column.isna().any() else column

    def fishery_times(self, november_december: bool = False) -> dict[Any, float] | float:
        """The `fisheries` of `attrition`: the mean time of year of each fishery's returns, or of all."""
        times = _time_of_year(self.fish["recapture_date"], 11 if november_december else None)
        if self._fishery is None:
            return round(max(float(times.mean()), 0.0), 3)
        return times.groupby(self._fisheries(self.fish), observed=True).mean().clip(lower=0).round(3).to_dict()

    def _shown(self) -> Iterator[str | pd.DataFrame]:
        for sheet, counts in self.counts().groupby("sheet", sort=False):
            lines = counts[["rows", "remaining"]].set_axis(count_labels(counts).tolist())
            yield lines.rename_axis(columns=f"{sheet.capitalize()}:")
