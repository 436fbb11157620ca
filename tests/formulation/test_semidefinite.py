import numpy as np
from cone_points import cone_values, meshed, random_point
from helpers import SEEDS
from hypothesis import given, settings

from goc3solve.formulation.builder import Builder
from goc3solve.formulation.cliques import voltage_graph
from goc3solve.formulation.cone_network import add_cone_network
from goc3solve.formulation.semidefinite import products, valid_weights


@settings(max_examples=20)
@given(SEEDS)
def test_any_weights_give_a_cut_that_holds_for_all_voltages_and_taps(seed):
    case, rng = meshed(seed), np.random.default_rng(seed)
    model, shape = Builder(case, case.horizon), (1, len(case.branches))
    network = add_cone_network(model, None, np.zeros(shape, bool), np.zeros((4, *shape)))
    for spread in (1e-3, 0.05, 2.0):
        terms = products(model, network, random_point(case, rng, spread), 0)
        weights = rng.normal(size=terms.shape[0]) * np.where(np.arange(terms.shape[0]) < len(case.buses), 1e-3, 1.0)
        values = [terms @ cone_values(model, network, random_point(case, rng, spread))[:-1] for _ in range(20)]
        assert min(values @ valid_weights(voltage_graph(case), weights)) > -1e-9
