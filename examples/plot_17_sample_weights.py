"""
Weighting a sample to stand in for a population
===============================================

Mostly the young and the old answered this simulated survey, and few people from the country. The
mean age is about right, so matching the means alone would leave the two peaks in place. Transport
matches the shape as well, and the weighted sample recovers the population's mean spending.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_srot import TransportWeights
from sklearn_srot.plot import plot_balance

rng = np.random.default_rng(0)
age = rng.normal(48, 14, 12_000).clip(18, 85)
income = rng.lognormal(3.4, 0.4, len(age))
area = rng.choice(["city", "town", "country"], len(age), p=[0.4, 0.35, 0.25])
spending = 0.3 * income + 12 * np.exp(-(((age - 48) / 12) ** 2)) + rng.normal(0, 2, len(age))
people = pd.DataFrame({"age": age, "income": income, "area": area})

log_odds = np.minimum(np.abs(age - 48) / 8, 2.5) - (area == "country") + 0.6 * np.log(income) - 5
answered = rng.random(len(age)) < 1 / (1 + np.exp(-log_odds))
survey, census = people[answered], people.sample(1000, random_state=0)

model = TransportWeights().fit(survey, Xt=census)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
style = {"bins": np.linspace(18, 85, 18), "density": True}
left.hist(census.age, color="0.85", label="population", **style)
left.hist(survey.age, histtype="step", color="C1", linewidth=2, label="survey", **style)
left.hist(
    survey.age,
    weights=model.weights_,
    histtype="step",
    color="C0",
    linewidth=2,
    label="weighted",
    **style,
)
left.set(xlabel="age", ylabel="density")
left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
plot_balance(model, statistic="ks", ax=right)
plt.show()

weighted = np.average(spending[answered], weights=model.weights_)
print(f"mean spending: {spending.mean():.1f} in the population")
print(f"{spending[answered].mean():.1f} in the survey, and {weighted:.1f} with the weights")
print(f"effective size: {model.effective_size_:.0f} of {len(survey)} rows")
