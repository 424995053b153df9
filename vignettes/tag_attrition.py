# %% [markdown]
# # How hard were young tuna fished?
#
# Eveson and Polacheck (2009) followed each release of tagged southern bluefin tuna until its numbers ran down. They
# held reporting and natural mortality fixed. What is F, and how much less sure is it once those may be wrong?
#
# The paper does not publish its returns by fishery and tagger. We assume one curve of shedding, and that a tenth of
# the returns came from longlines. Reporting before 2003 is taken as that year's, as in the paper.

# %%
import pandas as pd

import tagglm as tg

printed = tg.datasets.load("attrition_fishing")
longline = (printed["returned"] / 10).round()
surface = printed.assign(fishery="surface", returned=printed["returned"] - longline)
seasons = tg.datasets.load("attrition_reporting").query("vector == 'A1 unrounded'")
seasons = seasons.set_index("year").reindex(range(2001, 2009)).bfill().reset_index()
tuna = tg.attrition(
    printed[["cohort", "release_age", "released"]].drop_duplicates(),
    pd.concat([surface, printed.assign(fishery="longline", returned=longline)]),
    shedding=tg.Retention(initial=0.9, rate=0.11),
    reporting={"surface": seasons, "longline": 0.65},
    natural_mortality=tg.datasets.load("attrition_natural_mortality").query("vector == 1"),
    natural_mortality_cv=0.1,  # our assumption
    seed=2009,
)
keys, values = ["cohort", "release_age", "age"], ["estimate", "lower", "upper"]
each = {"Table 8": printed, "tagglm": tuna.estimates(method="paper"), "all errors": tuna.estimates()}
table_8 = pd.concat({name: table.set_index(keys)[values] for name, table in each.items()}, axis=1)
print(table_8.query("release_age == 2 and age in (3, 4)").round(2).to_string())

large = table_8[table_8["Table 8", "estimate"] >= 0.05]
errors = abs(large["tagglm", "estimate"] / large["Table 8", "estimate"] - 1)
print(f"{len(errors)} printed F of 0.05 or more: median error {errors.median():.1%}, worst {errors.max():.1%}")

# %% [markdown]
# That is as close as the assumptions allow. We know of one misprint: Tables 5 and 8 disagree on the releases of the
# 2005 cohort, with 9,196 and 8,699 against 9,195 and 8,696. Table 10 needs no assumption.

# %%
december = tg.datasets.load("attrition_december")
table_10 = december.assign(tagglm=100 * tg.share_caught(december, seasons)["estimate"].to_numpy())
print(table_10.query("released > 500").round(1).to_string(index=False))

# %% [markdown]
# Back to F: where does its variance come from?

# %%
shares = tuna.variance_shares().query("release_age == 2 and age in (3, 4)")
print(shares[["sampling", "reporting", "natural_mortality"]].mean().round(2))
widths = {name: large[name, "upper"] - large[name, "lower"] for name in each}
print("The full interval is wider by a factor of", round((widths["all errors"] / widths["tagglm"]).median(), 1))
figure = tuna.plot(ages=[3, 4, 5])

# %% [markdown]
# For fish tagged at age 2, F at ages 3 and 4 was 0.5 or more in the cohorts of 2001 to 2003, and about 0.27 in those
# after. Fish tagged at age 1 give a far lower F, so the releases do not all stand for one stock. With the errors of
# reporting and natural mortality, the intervals are typically 1.8 times as wide as the paper's. Reporting gives over
# half of the variance, so more seeding would help more than more tagging.
