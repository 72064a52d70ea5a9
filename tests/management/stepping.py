"""Steps of an operating model's simulator, taken one at a time."""


def stepped(stocks, quota=None, *, rate=None, state=None, year=0):
    """One year under a quota or at a rate F, by default from the stocks' own first state."""
    state, random = state or stocks.state, stocks.streams(None)
    if rate is None:
        return stocks.step(state, {"quota": quota}, year, random)
    return stocks.step_at(state, rate, year, random(year, len(rate)))


def after_years(stocks, years, **fishing):
    """The last of so many steps."""
    step = stepped(stocks, **fishing)
    for year in range(1, years):
        step = stepped(stocks, state=step.state, year=year, **fishing)
    return step
