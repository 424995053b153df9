# %% [markdown]
# # Should we tag more fish, or seed more?
#
# A programme double-tags 3,000 fish and seeds 50 in catches. It expects an F of 0.3, and half of the tags to be
# reported. It wants F with a CV of 10%. What should it add? Every number here is assumed or **simulated**.

# %%
from dataclasses import replace

import pandas as pd

import tagglm as tg

plan = tg.StudyDesign(double=3000, seeded=50, years=5, rate=0.1, reporting=0.5, fishing=0.3, natural=0.2)
print(plan.precision().round(3).to_string())

# %% [markdown]
# F is far from that precision. Try doubling each part of the plan.

# %%
plans = {"as planned": plan, "tag 6,000": replace(plan, double=6000), "seed 100": replace(plan, seeded=100)}
cvs = pd.Series({name: own.precision().query("parameter == 'fishing'")["cv"].item() for name, own in plans.items()})
print(cvs.round(3))

# %% [markdown]
# Another 3,000 tagged fish gain almost nothing, since the error in F is nearly all that of the reporting rate.
# Another 50 seeded fish gain much. Ask how many it takes, and confirm that by simulation.

# %%
needed = plan.fish_needed(0.1, of="fishing", vary="seeded")
print("Fish to seed:", needed)
confirmed = replace(plan, seeded=needed).simulate(100, seed=1)
print(confirmed.round(3).to_string())

# %% [markdown]
# Seed 254 fish, and tag no more. That assumes that seeded fish are reported independently. If those in one catch tend
# to be reported together, give `cage_correlation`, and more are needed.
