# %% [markdown]
# # What if each fish has three tags?
#
# Suppose that a trial puts three tags in each fish. tagglm has no such model. How much must we write to get one, with
# formulas, intervals and checks?
#
# Here is a **simulated** trial. Steel tags are shed at 0.1 a year, and nylon ones at 0.3.

# %%
import numpy as np
import pandas as pd

import tagglm as tg

rng = np.random.default_rng(1)
caught = pd.DataFrame({"anchor": rng.choice(["nylon", "steel"], 800), "years": rng.uniform(0.2, 5, 800)})
tags = rng.binomial(3, np.exp(-caught["anchor"].map({"nylon": 0.3, "steel": 0.1}) * caught["years"]))
fish = caught.assign(one=tags == 1, two=tags == 2, three=tags == 3)[tags > 0].astype(
    {"one": int, "two": int, "three": int}
)

# %% [markdown]
# A model names its parameters and outcomes, and gives the logarithm of each outcome's weight. The core normalises the
# weights, which conditions on the fish having been seen, and differentiates them exactly.


# %%
class TripleTagModel(tg.TagModel):
    def configure(self, counts, time):
        self.parameters = (tg.Parameter("rate", tg.LOG),)
        self.outcomes = {name: name for name in counts}
        self.inputs = {"time": time}

    def log_weights(self, values, inputs):
        kept = -values["rate"] * inputs["time"]
        shed = np.log(-np.expm1(kept))
        return [np.log(3) + kept + 2 * shed, np.log(3) + 2 * kept + shed, 3 * kept]


columns = {"counts": ["one", "two", "three"], "time": "years"}
fit = TripleTagModel.from_formula("rate ~ anchor", fish, **columns).fit()
print(fit.estimates().round(3))

# %% [markdown]
# Tests, residuals and the bootstrap come with it.

# %%
print(tg.anova(fit))
ratio = fit.bootstrap(200, seed=1).interval(lambda b: np.exp(-b["rate:anchor[T.steel]"]))
print(ratio.round(2))
figure = fit.plot_residuals()

# %% [markdown]
# Two short methods were enough. The fit finds rates of 0.30 and 0.10, and that nylon tags are shed 3.1 times as fast
# as steel ones.
