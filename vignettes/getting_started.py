# %% [markdown]
# # Do some taggers lose more tags than others?
#
# Eight taggers put two tags in each of the tuna that were seeded in farm cages from 2003 to 2008 (Hearn and
# Eveson 2009, Table A1). At harvest 622 came back with at least one tag. Fish that lost both were never
# noticed. How many were there, and does it matter who did the tagging?

# %%
import tagglm as tg

returns = tg.datasets.load("seeding_returns")
counts = {"both": "both", "a": "a_only", "b": "b_only"}
print(returns.head())

# %% [markdown]
# There are no times at liberty, so the model has one parameter, `initial`: the chance that a tag stays on.
# First let it be the same for everyone, and then let it differ by tagger and season.

# %%
pooled = tg.DoubleTagModel.from_formula("initial ~ 1", returns, counts=counts).fit()
fit = tg.DoubleTagModel.from_formula("initial ~ C(tagger) + C(season)", returns, counts=counts).fit()
print(tg.compare({"pooled": pooled, "tagger and season": fit}))
print(tg.anova(fit))

# %% [markdown]
# Both matter. The dispersion says whether the rows still vary more than chance would explain: a value well
# above 1 would call for `fit(scale=...)`.

# %%
print(pooled.dispersion(), fit.dispersion())
figure = fit.plot_retention()

# %% [markdown]
# Pooling hides the poor taggers, whose fish are the likeliest to lose both tags, and so it counts too few.

# %%
print(pooled.fish_lost())
print(fit.fish_lost())

# %% [markdown]
# The pooled model says that about 36 fish lost both tags. Allowing for taggers and seasons, the answer is 54,
# with a 95% interval of 39 to 75.
