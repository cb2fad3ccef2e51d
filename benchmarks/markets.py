"""Benchmark markets beyond `pm.random_market`."""

from pathlib import Path

import numpy as np

import pyomo_menus as pm


def envy_free_market(path: Path) -> pm.Market:
    """An instance of Fernandes, Ferreira, Franco and Schouery: one free, certain action per item."""
    header, *rows = (line.split() for line in path.read_text().splitlines() if line.strip())
    consumers, items = int(header[0]), int(header[1])
    values = np.zeros((consumers, items))
    for consumer, item, value in rows:
        values[int(consumer), int(item)] = float(value)
    return pm.Market.from_arrays(np.ones(consumers), np.zeros(items), np.eye(items), values)


def single_parameter_market(types: int, actions: int, outcomes: int, seed: int) -> pm.Market:
    """The actions of the training family, with values that are log-normal multiples of one row."""
    market = pm.random_market("training", types, actions, outcomes, seed)
    alphas = 100 * np.random.default_rng(seed).lognormal(0, 0.5, types)
    return market.replace(values=np.outer(alphas, np.linspace(0.1, 1, outcomes)))


def uniform_population(outcomes: int, types: int, seed: int) -> pm.Market:
    """Buyers of Manelli and Vincent's market, whose best menu is known for up to four outcomes."""
    values = outcomes * np.random.default_rng(seed).random((types, outcomes))
    return pm.Market.from_arrays(np.ones(types), [0], [np.full(outcomes, 1 / outcomes)], values)
