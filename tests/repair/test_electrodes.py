from itertools import combinations

import numpy as np
import pytest

from ecgcodec.leads import CHEST_LEADS, TWELVE_LEADS
from ecgcodec.repair.electrodes import ELECTRODES, lead_matrix, swap_matrix


def leads_by_definition(potentials):
    ra, la, ll, *chest = potentials
    limbs = [la - ra, ll - ra, ll - la, ra - (la + ll) / 2, la - (ra + ll) / 2, ll - (ra + la) / 2]
    return np.array([*limbs, *(each - (ra + la + ll) / 3 for each in chest)])


def test_the_lead_matrix_follows_einthoven_goldberger_and_wilson():
    assert np.allclose(lead_matrix(TWELVE_LEADS), leads_by_definition(np.eye(9)))


@pytest.mark.parametrize("leads", [TWELVE_LEADS, ("I", "II", *CHEST_LEADS)])
def test_a_swap_matrix_gives_the_leads_of_exchanged_potentials(leads):
    potentials, rows = np.random.default_rng(0).normal(size=(9, 20)), [TWELVE_LEADS.index(lead) for lead in leads]
    for one, other in combinations(range(9), 2):
        swapped = potentials.copy()
        swapped[[one, other]] = potentials[[other, one]]
        matrix = swap_matrix(leads, ELECTRODES[one], ELECTRODES[other])
        assert np.allclose(matrix @ leads_by_definition(potentials)[rows], leads_by_definition(swapped)[rows])


def test_a_swap_needs_the_leads_that_it_mixes():
    assert swap_matrix(["I", "II", "V1"], "V1", "V2") is None
    assert swap_matrix(["II", "V1"], "RA", "LA") is None
    assert swap_matrix(["I", "V1"], "RA", "LA").tolist() == [[-1, 0], [0, 1]]
