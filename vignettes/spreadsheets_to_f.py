# %% [markdown]
# # From two spreadsheets to fishing mortality
#
# A programme has a sheet of releases and a sheet of recaptures, with the usual typing errors. What is F? These sheets
# are **simulated**, with an F of 0.3, an M of 0.25 and a reporting rate of 0.6.
#
# `tagglm report --example programme` does all that follows in one command. Here it is step by step.

# %%
import tagglm as tg

folder = tg.datasets.path("programme_simulated")
releases = tg.read_table(folder / "releases.csv", row_numbers=True)
recaptures = tg.read_table(folder / "recaptures.csv", row_numbers=True)
linked = tg.link_recaptures(releases, recaptures, release_rules={"length recorded": "length > 0"})
print(linked)
print(linked.audit.query("status == 'left out'").groupby("reason").head(1).to_string(index=False))

# %% [markdown]
# Every row is used or listed, with its row in the spreadsheet. The double-tagged fish show how fast tags are shed.

# %%
formula = "initial ~ tagger; rate ~ tagger"
shedding = tg.BayliffMobrandModel.from_formula(formula, linked.double_tags(), tags="tags", time="years").fit()
print(tg.anova(shedding))
figure = shedding.plot_retention()

# %% [markdown]
# Taggers differ, so each keeps a curve of their own. One fish in ten had a reward of 100, which we trust was always
# claimed. Comparing the others with those gives the reporting rate.

# %%
released = {kind: f"released_{kind}" for kind in ("single", "double", "high")}
returns = linked.return_types(by=["release_year", "tagger"])
rewards = tg.CadiganBratteyModel.from_formula(formula, returns, kind="kind", released=released, time="years").fit()
reporting = tg.mean_reporting(rewards)
print(reporting.round(3))

# %% [markdown]
# Lengths give the ages at release, and so the cohorts. Attrition then scales up each return for shedding and reporting.

# %%
cohorts, returned = linked.cohort_tables(by="tagger", cuts=[70, 90, 110], youngest=2)
found = tg.attrition(
    cohorts,
    returned,
    shedding=shedding,
    reporting=reporting,
    natural_mortality=0.25,
    natural_mortality_cv=0.1,
    fisheries=linked.fishery_times(),
    seed=0,
)
table = found.estimates().query("not unmixed")
covered = (table["lower"] < 0.3) & (table["upper"] > 0.3)
print(table.groupby("age")[["estimate", "lower", "upper"]].median().round(2))
print(f"{covered.sum()} of {len(table)} intervals hold the true F.")
figure = found.plot()

# %% [markdown]
# At age 3, where returns are many, F is 0.28. The estimates for older fish rest on few returns and are high here by
# chance, as their intervals admit: 17 of the 18 hold the true F. They share one reporting rate, so their errors go
# together.
