"""A model with several states, simulated by its own functions and nothing else. It shares no code with the package.

A model here is the nested dict that `solve` takes, with callables, a finite horizon and lognormal shocks.
"""

import numpy as np

from references.dense_multistate import call


def path_values(model, decide, start, paths, seed):
    """The discounted profit of each path. `decide` takes the year and the states by name."""
    random, time = np.random.RandomState(seed), model["time"]
    states, total = {name: np.full(paths, float(own)) for name, own in start.items()}, np.zeros(paths)
    beta = 1 / (1 + time["discount_rate"])

    def moved(key, variables):
        found = {
            name: call(keys[key], variables) if key in keys else variables[name]
            for name, keys in model["states"].items()
        }
        for name, keys in model["states"].items():
            if keys.get("below") == "clip":
                found[name] = np.maximum(found[name], keys["min"])
        return found

    for year in range(time["horizon"]):
        given = model["parameters"] | decide(year=year, **states)
        for name, keys in model.get("shocks", {}).items():
            given[name] = random.lognormal(-(keys["sigma"] ** 2) / 2, keys["sigma"], paths)
        total += beta**year * call(model["profit"]["function"], given | states)
        states = moved("next", given | moved("after", given | states))
    return total + beta ** time["horizon"] * call(time.get("scrap_value", 0.0), states)
