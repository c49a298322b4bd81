import pytest
import torch

import scdma_ext as sx
from scdma_ext._design.evaluation import Evaluator, relabelled
from scdma_ext._design.masks import spread_mask

SCMA = spread_mask(6, 4, 2)
SMALL = spread_mask(3, 3, 2)
QUICK = {"distance": {"effort": 2e-3}, "ber": {"objective": "ber", "effort": 1e-3, "ebn0_db": 4, "iterations": 2}}


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr("scdma_ext._design.evaluation._BITS_A_BATCH", 20_000)


def design(book, **settings):
    return sx.design_codebook(book, progress=False, **settings)


def energies(book):
    return book.to_dense().abs().square().sum(0).mean(0)


def ber(book, ebn0_db, **settings):
    return sx.simulate(book, "bp", ebn0_db=ebn0_db, progress=False, **settings)[0].ber


@pytest.mark.parametrize(("users", "chips", "degree"), [(6, 4, 2), (10, 5, 2), (9, 6, 2), (7, 7, 3)])
def test_masks_are_regular_and_have_no_short_cycle(users, chips, degree):
    mask = spread_mask(users, chips, degree).to_dense()
    assert mask.sum(0).tolist() == [degree] * users
    assert mask.sum(1).tolist() == [users * degree / chips] * chips
    assert (mask.T @ mask).triu(1).max() == 1


@pytest.mark.parametrize(
    ("chips", "codewords", "optimum"),
    [(1, 2, 2), (2, 4, (8 / 3) ** 0.5), (2, 8, 2**0.5), (1, 8, 0.9631)],
    ids=["antipodal", "simplex", "biorthogonal", "hexagonal"],
)
def test_one_user_gets_the_known_best_constellation(chips, codewords, optimum):
    book = design(spread_mask(1, chips, chips), codewords=codewords, effort=1e-3)
    assert book.minimum_distance() == pytest.approx(optimum, abs=1e-4)


@pytest.mark.slow
def test_a_fraction_of_the_default_effort_beats_the_published_record():
    book = design(SCMA, effort=0.02, seed=11)
    assert book.minimum_distance() > 1.297
    assert torch.equal(book.indices, SCMA.indices)
    torch.testing.assert_close(energies(book), torch.ones(6))


def test_unequal_powers_gain_where_users_share_a_chip():
    equal, free = (design(spread_mask(2, 1, 1), effort=1e-3, equal_powers=choice) for choice in (True, False))
    assert free.minimum_distance() >= 0.8**0.5 - 1e-5  # 16-QAM
    assert free.minimum_distance() >= equal.minimum_distance() - 1e-5
    assert energies(free).mean().item() == pytest.approx(1)


@pytest.mark.parametrize("objective", QUICK)
def test_a_design_resumes_and_depends_on_its_seed_alone(objective, tmp_path):
    class StopError(Exception):
        pass

    def stop(done, total):
        raise StopError

    settings = QUICK[objective] | {"checkpoint": tmp_path / "file", "seed": 3}
    torch.set_num_threads(1)
    whole = design(SMALL, **settings | {"checkpoint": None})
    torch.set_num_threads(2 if objective == "distance" else 1)  # the kernels have their own tests of threads
    with pytest.raises(StopError):
        sx.design_codebook(SMALL, progress=stop, **settings)
    reported = []
    resumed = sx.design_codebook(SMALL, progress=lambda done, total: reported.append(done), **settings)
    assert torch.equal(resumed.values, whole.values)
    assert reported[0] == 2
    with pytest.raises(ValueError, match="another seed"):
        design(SMALL, **settings | {"seed": 4})


def test_a_good_codebook_is_not_traded_for_a_worse():
    book = sx.Codebook.built_in("4x6-distance").to(torch.float64)
    result = design(book, effort=1e-3)
    assert result.values.dtype == torch.complex128
    assert result.minimum_distance() >= book.minimum_distance() - 1e-6


@pytest.mark.slow
def test_training_under_fading_beats_the_design_for_distance():
    channel, given = sx.Channel("rayleigh"), design(SMALL, **QUICK["distance"])
    trained = design(given, objective="ber", channel=channel, ebn0_db=14, iterations=3, effort=0.03)
    assert ber(trained, 14, channel=channel) < 0.8 * ber(given, 14, channel=channel)
    torch.testing.assert_close(energies(trained), torch.ones(3))


@pytest.mark.slow
def test_a_design_says_at_which_ebn0_it_was_trained(tmp_path, recwarn):
    def designed_for(ebn0_db, **more):
        settings = {"objective": "ber", "codewords": 2, "effort": 1e-3, "progress": False}
        return sx.design_codebook(spread_mask(1, 1, 1), ebn0_db=ebn0_db, **settings, **more).designed_for

    assert [designed_for(4)[key] for key in ("ebn0_db", "asked_ebn0_db", "lowered")] == [4, 4, False]
    free = designed_for(None)
    assert (free["ebn0_db"], free["lowered"]) == (pytest.approx(8.4, abs=0.3), False)  # BPSK has 1e-4 there
    assert not recwarn
    for _ in ("new", "resumed"):
        with pytest.warns(RuntimeWarning, match=r"ebn0_db was lowered from 20 to 9\."):
            lowered = designed_for(20, checkpoint=tmp_path / "state")
        assert (lowered["ebn0_db"], lowered["lowered"]) == (pytest.approx(9.6, abs=0.3), True)  # and 1e-5 there


def test_labels_become_gray():
    book = sx.Codebook.from_dense(torch.tensor([1, 1j, -1, -1j])[None, :, None])
    points = relabelled(book, Evaluator(sx.Channel(), 1, 0, snr_db=6).score(book, 1).confusions)[0]
    assert points[0] == -points[3]
    assert points[1] == -points[2]


@pytest.mark.parametrize(
    ("book", "settings", "message"),
    [
        (SMALL, {"objective": "capacity"}, "objective must be one of"),
        (SMALL, {"ebn0_db": 10}, "ebn0_db has no effect"),
        (SMALL, {"codewords": 6}, "2, 4, 8"),
        (SMALL, {"effort": 0}, "effort"),
        (SMALL, {"checkpoint": "no/such/file"}, "folder does not exist"),
        (SMALL, {"objective": "ber", "channel": sx.Channel(modulation="qpsk")}, "takes no modulation"),
        (spread_mask(15, 6, 2), {}, "24 bits a frame"),
        (spread_mask(10, 1, 1), {"objective": "ber"}, "BP"),
        (sx.Signature.from_dense(torch.tensor([[1.0, 0]])), {}, "user 1 is on no chip"),
        (torch.ones(4, 6), {}, "expected a Codebook"),
    ],
)
def test_bad_input(book, settings, message):
    with pytest.raises((OSError, TypeError, ValueError), match=message):
        design(book, **settings)
