# %% [markdown]
# # Is a missing tag lost, or unreported?
#
# Cadigan and Brattey (1999) released cod with one tag, two tags or a high-reward tag, side by side. The mix of returns
# then separates loss from reporting, whatever the mortality. Can 944 returns do that, and show whether tags are lost
# faster at first?
#
# Their parameters give their tables of retention: Table 2 for a steady rate, and Table 5 for one that changes at 15
# weeks.

# %%
import pandas as pd
from scipy import stats

import tagglm as tg

cod = tg.datasets.load("cod_simulated")  # simulated data
study = {
    "counts": {kind: kind for kind in ("single", "one", "both", "high")},
    "released": {kind: f"released_{kind}" for kind in ("single", "double", "high")},
    "time": "weeks",
    "handled": "gear == 'gillnet'",
}


def fit(formula, **more):
    return tg.CadiganBratteyModel.from_formula(formula, cod, **study, **more).fit()


weeks = {"weeks": [12, 15, 20, 52, 104, 156, 260]}
retention = pd.DataFrame(weeks)
retention["Table 2"] = [0.96, 0.96, 0.94, 0.85, 0.73, 0.62, 0.45]
retention["tagglm, steady"] = fit("rate = 0.00304").predict(weeks)
retention["Table 5"] = [0.92, 0.90, 0.89, 0.86, 0.81, 0.77, 0.69]
retention["tagglm, two rates"] = fit("early_rate = 0.00622; late_rate = 0.00108", change_at=15).predict(weeks)
print(retention.round(2).to_string(index=False))
print("p of chi-square 17.43 on 4 df:", round(stats.chi2.sf(17.43, 4), 4))

# %% [markdown]
# Table 2 is met exactly and Table 5 within 0.02. The paper's p of 0.008 for that chi-square is a misprint for 0.0016.
#
# Its returns are not published. These are **simulated** from its Table 4, so the printed values are the truth that a
# fit should find.

# %%
by_region = "single ~ region; double ~ region"
steady, changing = fit(by_region), fit(by_region, change_at=15)
table_4 = changing.estimates().drop(columns=["se", "at_boundary"]).fillna({"region": ""})
table_4.insert(2, "printed", [0.63586, 0.61801, 0.79699, 0.67677, 0.97613, 0.00622, 0.00108])
print(table_4.round(5).to_string(index=False))
print(tg.lr_test(steady, changing))
figure = changing.plot_retention()

# %% [markdown]
# All seven intervals hold the true value, so the study does tell loss from reporting, though each reporting rate is
# known only to about 0.15 either way at best. The change in the rate is harder to see: it is there, yet p is 0.056.
