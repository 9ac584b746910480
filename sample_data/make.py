"""Write the sample files beside this script. Engel's data come from statsmodels, which must be installed."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

SEED = 2005


def calibration(rng):
    conc = np.repeat([1, 2, 5, 10, 20, 40, 60, 80, 100], 4)
    signal = 0.8 + 12.5 * conc + rng.normal(0, 1 + 0.1 * conc)
    return pd.DataFrame({"conc": conc, "signal": signal.round(1)})


def detector(rng):
    conc = np.repeat(np.arange(5, 105, 5), 3)
    signal = 2 + 12.5 * conc - 0.009 * conc**2 + rng.normal(0, 6, len(conc))
    return pd.DataFrame({"conc": conc, "signal": signal.round(1)})


def dose_response(rng):
    dose = np.repeat([0, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100], 6)
    growth = 100 / (1 + (dose / 2.5) ** 1.4) + rng.normal(0, 4, len(dose))
    return pd.DataFrame({"dose": dose, "growth": growth.round(1)})


def wages(rng, rows=1_200):
    school = rng.integers(8, 21, rows)
    experience = rng.integers(0, 41, rows)
    premiums = {"industry": 0.1, "public": 0.05, "services": 0.0}
    sector = rng.choice(list(premiums), rows, p=[0.3, 0.2, 0.5])
    region = rng.choice(["east", "north", "south", "west"], rows)
    career = 0.045 * experience - 0.0008 * experience**2
    log_wage = 1.3 + 0.08 * school + career + [premiums[name] for name in sector] + rng.normal(0, 0.3, rows)
    columns = {"school": school, "experience": experience, "sector": sector, "region": region}
    return pd.DataFrame({"wage": np.exp(log_wage).round(2), **columns})


def plots(rng, count=30, plants=6):
    nitrogen = np.repeat(rng.uniform(0, 120, count).round(), plants)
    height = (
        60 + 0.25 * nitrogen + np.repeat(rng.normal(0, 5, count), plants) + rng.normal(0, 5, len(nitrogen))
    )
    names = np.repeat([f"P{number:02}" for number in range(1, count + 1)], plants)
    return pd.DataFrame({"plot": names, "nitrogen": nitrogen, "height": height.round(1)})


def drift(rng, days=180):
    wander = lfilter([0.3], [1, -0.6], rng.normal(size=days + 100))[100:]
    dates = pd.date_range("2025-10-01", periods=days).strftime("%Y-%m-%d")
    return pd.DataFrame({"day": dates, "reading": (50 + 0.02 * np.arange(days) + wander).round(2)})


def expit(values):
    return 1 / (1 + np.exp(-values))


def admissions(rng, rows=900):
    age, ward = rng.integers(18, 91, rows), rng.choice(["medical", "surgical"], rows)
    risk = expit(-2.2 + 0.015 * (age - 50) + 0.0012 * (age - 50) ** 2 - 0.5 * (ward == "surgical"))
    return pd.DataFrame(
        {"age": age, "ward": ward, "readmitted": np.where(rng.random(rows) < risk, "yes", "no")}
    )


def scores(rng, rows=6_000):
    age, months = rng.integers(18, 81, rows), rng.integers(1, 73, rows)
    region, plan = rng.choice(["east", "north", "south", "west"], rows), rng.choice(["basic", "plus"], rows)
    known = -1.2 - 0.025 * months - 0.01 * (age - 45) + 0.5 * (plan == "basic")
    churned = rng.random(rows) < expit(known + 1.2 * ((region == "west") & (age > 60)))
    columns = {"age": age, "months": months, "region": region, "plan": plan, "risk": expit(known).round(4)}
    return pd.DataFrame(
        {"customer": [f"C{number:05}" for number in range(rows)], **columns, "churned": churned}
    )


def deliveries(rng, rows=2_000):
    """A conformal interval of one width, though bicycles are less predictable and more often late."""
    km, hour = rng.gamma(4, 1, rows).round(1), rng.integers(8, 23, rows)
    vehicle = rng.choice(["bicycle", "car", "scooter"], rows, p=[0.2, 0.4, 0.4])
    eta, spread = (20 + 3 * km).round(1), np.where(vehicle == "bicycle", 2, 1)
    errors = spread * (rng.gamma(4, 1.5, (2, rows)) - 5.5)
    reach = np.quantile(np.abs(errors[0]), 0.9).round(1)
    columns = {"km": km, "hour": hour, "vehicle": vehicle, "early": eta - reach, "late": eta + reach}
    return pd.DataFrame({**columns, "minutes": eta + errors[1]}).round(3)


def tickets(rng, rows=2_000):
    """In chats, many tickets that the model sends to billing are refunds."""
    words, channel = rng.integers(5, 300, rows), rng.choice(["chat", "email", "phone"], rows)
    teams, probabilities = np.array(["billing", "login", "refund"]), rng.dirichlet([1.0, 0.8, 0.6], rows)
    team = teams[(rng.random((rows, 1)) > probabilities.cumsum(axis=1)[:, :2]).sum(axis=1)]
    team[(team == "billing") & (channel == "chat") & (rng.random(rows) < 0.4)] = "refund"
    predicted = {f"p_{name}": own.round(4) for name, own in zip(teams, probabilities.T, strict=True)}
    return pd.DataFrame({"words": words, "channel": channel, **predicted, "team": team})


def engel():
    from statsmodels.datasets import engel

    return engel.load_pandas().data.rename(columns={"foodexp": "food"}).round(2)


def simulated():
    makers = {
        "calibration.csv": calibration,
        "detector.csv": detector,
        "dose_response.csv": dose_response,
        "wages.parquet": wages,
        "plots.csv": plots,
        "drift.csv": drift,
        "admissions.csv": admissions,
        "scores.parquet": scores,
        "deliveries.parquet": deliveries,
        "tickets.parquet": tickets,
    }
    return {
        name: make(np.random.default_rng([SEED, index])) for index, (name, make) in enumerate(makers.items())
    }


if __name__ == "__main__":
    for name, frame in (simulated() | {"engel.csv": engel()}).items():
        path = Path(__file__).with_name(name)
        (frame.to_parquet if path.suffix == ".parquet" else frame.to_csv)(path, index=False)
