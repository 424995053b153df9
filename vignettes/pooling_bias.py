# %% [markdown]
# # What does it cost to pool taggers?
#
# Hearn, Leigh and Beverton (1991) showed that one curve for taggers who differ counts too few fish. How large is the
# error, and did their taggers really differ?
#
# Start with their algebra. A quarter of the fish come from the better of two taggers. W is the number of fish that a
# return stands for, once those that lost both tags are added back.

# %%
import pandas as pd

import tagglm as tg

cases = pd.DataFrame({"better": [0.9, 0.9, 0.6], "worse": [0.3, 0.6, 0.3], "printed": [-1 / 4, -1 / 28, -3 / 28]})
cases["tagglm"] = [tg.pooling_bias(pair, [0.25, 0.75]).bias for pair in cases[["better", "worse"]].to_numpy()]
print(cases.round(4))

# %% [markdown]
# The error is never upward, and can be a quarter. A tagger who loses more tags should also get fewer fish back. Their
# Table 6 tests that on real tuna, among the fish still at large after the first season.

# %%
tuna = tg.datasets.load("tagger_recoveries")
south, west = (tuna[tuna["experiment"].str.startswith(state)] for state in ("SA", "WA"))
east = tuna[tuna["experiment"].str.startswith("NSW")]
pairs = {
    "SA: A and B": south,
    "NSW: A and B": east[east["tagger"] != "C"],
    "NSW: A + B and C": east.replace({"tagger": {"B": "A"}}),
    "WA: D1 and D2": west,
}
table_6 = pd.DataFrame({"printed": [28.00, 0.16, 95.09, 39.29]}, list(pairs))
table_6["tagglm"] = [tg.recovery_test(pair, "tagger").statistic for pair in pairs.values()]
print(table_6.round(3))

# %% [markdown]
# All four values of chi-square agree, and we know of no misprint. Only A and B in New South Wales are alike.
#
# The fish behind the paper's curves are not published, so the last step uses **simulated** ones, for which we know
# how many lost both tags.

# %%
caught = tg.simulators.tagger_study(seed=1991, taggers=20, caught=6000)
fish = caught[caught["tags"] > 0]
columns = {"tags": "tags", "time": "years"}
pooled = tg.BayliffMobrandModel.from_formula("rate ~ 1", fish, **columns).fit()
mixed = tg.BayliffMobrandModel.from_formula("rate ~ (1 | tagger)", fish, **columns).fit()
lost = pd.concat({"pooled": pooled.fish_lost(method="wald"), "by tagger": mixed.fish_lost(method="wald")})
print("Truly lost:", (caught["tags"] == 0).sum())
print(lost.droplevel(1)[["estimate", "lower", "upper"]].round())
figure = mixed.plot_league()

# %% [markdown]
# Of the 461 fish that lost both tags, pooling finds 296, with an interval far from the truth. A random effect for the
# tagger finds 421, and its interval holds the truth. Pooling missed a third of them.
