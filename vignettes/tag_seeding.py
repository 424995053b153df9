# %% [markdown]
# # How many tags do farms report?
#
# Hearn and Eveson (2009) planted tagged tuna in farm cages and counted the tags that came back. Some fish shed both
# tags first, and looked unreported. What share was really reported in each season?
#
# First, shedding. The paper pools each tagger's seasons into groups, and its Table A3 fits each group.

# %%
import pandas as pd

import tagglm as tg

cages = tg.datasets.load("seeding_cages")
groups = cages[["tagger", "season", "shedding_group"]].drop_duplicates()
returns = tg.datasets.load("seeding_returns").merge(groups)
counts = {"both": "both", "a": "a_only", "b": "b_only"}


def fit(formula, rows):
    return tg.DoubleTagModel.from_formula(formula, returns.query(rows), counts=counts).fit()


first, fourth = "tagger == 1", "tagger == 4 and season != 2007"
table_a3 = pd.DataFrame(
    [
        ("tagger 1: Q of tag A", 0.9394, fit("initial ~ tag", first).estimates()["estimate"][0], ""),
        ("tagger 1: Q of tag B", 0.9118, fit("initial ~ tag", first).estimates()["estimate"][1], ""),
        ("tagger 1: one Q", 0.9254, fit("", first).predict()[0], ""),
        ("tagger 1: its AIC", 37.742, fit("", first).aic, "misprint"),
        ("tagger 4: one Q", 0.8470, fit("", fourth).predict()[0], ""),
        ("tagger 4: W", 1.0240, fit("", fourth).predict(which="weight")[0], ""),
        (
            "tagger 4 in 2007: Q of tag A",
            0.7647,
            fit("initial ~ tag", "tagger == 4 and season == 2007").predict()[0, 0],
            "misprint",
        ),
    ],
    columns=["value", "printed", "tagglm", "note"],
)
print(table_a3.round(4).to_string(index=False))

# %% [markdown]
# Two printed values do not follow from the paper's own counts. Nor does tagger 6's W in Table A4: 1.0716 should be
# 1.0481. In Table 2, the percentages of cages 15 and 19 of 2005 and cage 23 of 2008 disagree with their counts, which
# we keep. Tables 2 and A1 differ by one fish in three places.
#
# Now scale each cage's returns by its group's W, and average over the season.

# %%
shedding = tg.DoubleTagModel.from_formula("initial ~ shedding_group", returns, counts=counts).fit()
design = {"by": "season", "cage": "cage", "total_cages": "total_cages"}
rates = tg.reporting_rates(cages, shedding=shedding, **design, method="bootstrap")
rates.insert(1, "printed", [0.652, 0.550, 0.417, 0.218, 0.411, 0.550])
print(rates[["season", "printed", "estimate", "lower", "upper"]].round(3))

# %% [markdown]
# The small differences are no misprints: the paper pooled the taggers of the earlier seasons. The low rate of 2006
# stands out, so see whether it rests on one tagger.

# %%
without = tg.reporting_rates(cages.query("season == 2006 and tagger != 10"), shedding=shedding, **design)
print(without[["season", "estimate", "lower", "upper"]].round(3))
model = tg.SeedingModel.from_formula("reporting ~ C(season)", cages, shedding=shedding, overdispersed=True)
figure = model.fit().plot_reporting()

# %% [markdown]
# Reporting fell from 66% in 2003 to 22% in 2006, and rose again to 55% in 2008. The low point rests much on tagger 10,
# without whose cages it is 31%.
