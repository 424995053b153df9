# %% [markdown]
# # Do tuna shed tags faster on a farm?
#
# Chambers, Sidhu and O'Neill (2014) gave the time at sea and the time in a farm's cage each a Weibull curve. How many
# fish does that say lose both tags, and could one clock have done?
#
# Their estimates should give the shares that they print. A fish spends 150 days on the farm.

# %%
import pandas as pd
from scipy import stats

import tagglm as tg

tuna = tg.datasets.load("farm_simulated")  # simulated data
study = {"tags": "tags", "time": {"ocean": "ocean_years", "farm": "farm_years"}, "curve": "weibull"}
names = ["ocean_rate", "ocean_shape", "farm_rate", "farm_shape"]
printed = {"1990s": [0.0837, 0.732, 0.283, 1.70], "2000s": [0.106, 0.858, 0.699, 1.95]}
lives = {"ocean_years": [4, 0, 3], "farm_years": [0, 150 / 365.25, 150 / 365.25]}

shares = pd.DataFrame(index=["tags shed in 4 years at sea", "both lost on the farm", "both lost, after 3 years at sea"])
for decade, percents in {"1990s": [20.6, 0.37, 4.87], "2000s": [29.4, 1.34, 8.2]}.items():
    theirs = tg.TwoStageModel.from_formula(dict(zip(names, printed[decade], strict=True)), tuna, **study).fit()
    shares[f"{decade} paper"] = percents
    shares[f"{decade} tagglm"] = [100 - 100 * theirs.predict(lives)[0], *100 * theirs.predict(lives, "lost_all")[1:]]
print(shares.round(2).to_string())

# %% [markdown]
# The 8.2% is a misprint: the paper's own parameters give 10.7%.
#
# Its fish are not published. These are **simulated** from its estimates for the 2000s, and fitted with its priors.
# Sampling needs the extra `bayes`.

# %%
fit = tg.TwoStageModel.from_formula("", tuna, **study).fit()
posterior = fit.sample(draws=500, chains=2, priors=stats.gamma(1, scale=1e4), seed=2014)
table = posterior.summary()[["parameter", "estimate", "lower", "upper"]]
table.insert(1, "printed", printed["2000s"])
print(table.round(3))
print(posterior.predictive_pvalue(by=(tuna["farm_years"] > 0).rename("farmed")))
figure = posterior.plot_hazard()

# %% [markdown]
# The predictive check finds no clear fault in either group. Now try one clock for a fish's whole life.

# %%
whole = tuna.assign(years=tuna["ocean_years"] + tuna["farm_years"])
one_clock = tg.DoubleTagModel.from_formula("", whole, tags="tags", time="years", curve="weibull").fit()
print("AIC of one clock, less that of two:", round(one_clock.aic - fit.aic))
print(posterior.predict(lives, "lost_all").round(3))

# %% [markdown]
# One clock will not do: its AIC is worse by 267. A few months on a farm cost few fish by themselves, but they come on
# top of years at sea, and then 10.7% of the fish have lost both tags.
