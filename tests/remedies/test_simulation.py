"""What `simulate`, `load_results` and `plot` advise gives the right curve."""

import re
import sys
import tomllib
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
import scipy.stats
import torch
from matplotlib.figure import Figure

import scdma_ext as sx
from advice import refusing
from runs import slicer
from scdma_ext._detector.built_ins import Settings
from scdma_ext._progress import Progress
from scdma_ext._simulation import record
from scdma_ext._simulation.failure import failures
from scdma_ext._simulation.lineup import built_in_curve
from scdma_ext._simulation.scenario import Scenario
from scdma_ext._storage import RecordFormat, load_tensors, locked_folder, save_tensors

pytestmark = [
    pytest.mark.usefixtures("no_plot", "brief_validation"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

simulate = partial(sx.simulate, progress=False, max_bits=2000)
ALONE = sx.Signature.from_dense(torch.eye(16))
CROWDED = sx.Signature.gallager(48, 40, 6)
CODE = sx.LDPC.generate(48)


def counts(points):
    return [(point.bits, point.bit_errors) for point in points]


complaint = refusing(RuntimeError, RuntimeWarning, TypeError, ValueError)


@pytest.mark.parametrize(
    ("advice", "faulty", "mended"),
    [
        ("exactly one of snr_db and ebn0_db", {"ebn0_db": 0}, {}),
        (
            "pass a dict that gives each its own label",
            {"detectors": [slicer] * 2},
            {"detectors": dict.fromkeys("ab", slicer)},
        ),
        ("allow_half has no effect on bp; leave it out", {"allow_half": True}, {}),
        (
            "a callable takes its own through functools.partial",
            {"detectors": sx.bp_detect, "iterations": 3},
            {"detectors": partial(sx.bp_detect, iterations=3)},
        ),
        ("it must return real LLRs [32, 16]", {"detectors": lambda y, system, **_: y.T}, {"detectors": slicer}),
    ],
)
def test_a_call_mended_as_advised(advice, faulty, mended):
    usual = {"system": ALONE, "detectors": "bp", "snr_db": 3}
    complaint(advice, simulate, **usual | faulty)
    assert set(counts(simulate(**usual | mended))) == set(counts(simulate(**usual)))


@pytest.mark.parametrize(("added", "curves"), [("b", ["a", "b"]), ("both", ["a", "a: both", "b: both"])])
def test_a_system_without_a_detector_gets_one(added, curves):
    systems = dict.fromkeys("ab", ALONE)
    complaint("add one labelled 'b', or give one a label that no system has", simulate, systems, {"a": "bp"}, 3)
    assert [point.detector for point in simulate(systems, {"a": "bp", added: "bp"}, 3)] == curves


@pytest.mark.parametrize(
    ("advice", "faulty", "added"),
    [
        ("passes needs a code", {"passes": 2}, {"code": CODE}),
        ("interleave needs a code", {"interleave": False}, {"code": CODE}),
        ("hold_fading needs a code", {"hold_fading": True, "fading": "rayleigh"}, {"code": CODE}),
        ("hold_fading needs a fading", {"hold_fading": True, "code": CODE}, {"fading": "rayleigh"}),
    ],
)
def test_a_setting_works_with_what_it_needs(advice, faulty, added):
    complaint(advice, simulate, ALONE, "bp", 30, **faulty)
    assert simulate(ALONE, "bp", 30, iterations=1, **faulty, **added)[0].bler < 0.1


@pytest.mark.parametrize(
    ("wrong", "variable"),
    [(lambda y: y < 0, "b"), (lambda y: (y < 0).float(), "b"), (lambda y: (y < 0).float(), "p")],
    ids=["booleans", "bits", "certainties"],
)
def test_the_formula_in_the_message_gives_llrs(wrong, variable):
    message = complaint("return", simulate, ALONE, lambda y, system, **_: wrong(y), 3)
    formula = re.search(r"return (1\.0 - .*? b)" if variable == "b" else r"return (torch\S+ - p\))", message)[1]
    mended = simulate(ALONE, lambda y, system, **_: eval(formula, {"torch": torch, variable: wrong(y)}), 3)
    assert counts(mended) == counts(simulate(ALONE, slicer, 3))


@pytest.mark.parametrize(
    ("advice", "faulty"),
    [
        ("LLRs must be ln P(0)/P(1), the opposite of Sionna's", lambda y: -y),
        ("returns signed LLRs ln P(0)/P(1) in the users' order", lambda y: y.flip(1)),
    ],
)
def test_a_failing_callable_is_mended_as_advised(advice, faulty):
    complaint(advice, simulate, ALONE, lambda y, system, **_: faulty(y), 10)
    assert simulate(ALONE, lambda y, system, **_: faulty(faulty(y)), 10)[0].ber < 0.01


def test_each_detector_that_is_offered_takes_a_codebook():
    book = sx.Codebook.built_in()
    names = complaint("a codebook takes", simulate, book, "stpg", 15).split("takes ")[1].split(", ")
    assert all(point.ber < 0.15 for point in simulate(book, names, 15))


@pytest.mark.parametrize(("name", "passes"), [("pg", 1), ("lmmse", 2)])
@pytest.mark.parametrize("trained", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_detector_that_is_offered_serves_the_coded_link(name, passes, trained):
    run = partial(simulate, sx.Signature.peg(12, 12, 3), snr_db=12, code=CODE, passes=passes, iterations=4)
    offered = complaint("this link takes", run, name).split("link takes ")[1].split(", ")
    names = [other for other in offered if other.startswith("stpg") == trained]
    assert names
    assert all(point.ber < 0.01 for point in run(names, train_batches=1 if trained else None))


def test_max_log_bp_is_damped_or_made_exact():
    positive = sx.Signature.gallager(120, 100, 6, weights="ones")
    complaint(
        "a damping of 0.5; at a heavy load, use exact bp", simulate, positive, "bp-max-log", 11, damping=0, max_bits=2e4
    )
    assert simulate(positive, "bp-max-log", 11, damping=0.5)[0].ber < 0.03
    max_log, exact = simulate(sx.Signature.near_regular(48, 24, 6), ["bp-max-log", "bp"], 8, max_bits=1e4)
    assert exact.ber_high < max_log.ber


@pytest.mark.parametrize(
    ("name", "advice", "mended"),
    [
        ("lmmse", "use ep or bp", [("ep", {}), ("bp", {})]),
        (
            "ep",
            "give it 30 iterations and a damping of 0.2, or use bp",
            [("ep", {"iterations": 30, "damping": 0.2}), ("bp", {})],
        ),
        ("stpg-layered", "train it for each SNR, or use bp", [("bp", {})]),
    ],
)
def test_detectors_that_seldom_fail(name, advice, mended):
    """Their failure is made up. What they recommend must do far better than a weak run of theirs."""
    weak = {"lmmse": "lmmse", "ep": partial(sx.ep_detect, iterations=1), "stpg-layered": sx.STPGDetector(1, "layered")}
    (point,) = simulate(CROWDED, {name: weak[name]}, 12)
    curve = built_in_curve(name, CROWDED, Scenario(), Settings(), Progress())
    (message,) = failures([curve], [replace(point, ber=0.5, ber_low=0.49)])
    assert message.endswith(advice)
    for detector, settings in mended:
        assert simulate(CROWDED, detector, 12, **settings)[0].ber < point.ber / 4


@pytest.mark.slow
def test_the_papers_detector_is_trained_for_the_snr_or_replaced():
    with pytest.warns(RuntimeWarning) as caught:
        simulate(CROWDED, sx.STPGDetector(), 22, max_bits=1e4)
    assert str(caught[-1].message).endswith("train it for each SNR, or use stpg-layered or bp")
    assert all(point.ber < 0.02 for point in simulate(CROWDED, ["stpg", "stpg-layered", "bp"], 22, train_batches=20))


def edit(file):
    file.write_text(file.read_text().replace('"seed": 0', '"seed": 9'))


@pytest.mark.parametrize(
    ("spoil", "change"),
    [
        (edit, {}),
        (Path.unlink, {}),
        (Path.touch, {"seed": 1}),
        (Path.touch, {"max_bits": 99}),
        (Path.touch, {"snr_db": 4}),
    ],
    ids=["edited", "no record", "configuration", "budget", "dropped points"],
)
def test_a_refused_folder_is_left_or_deleted(tmp_path, spoil, change):
    run, folder = partial(simulate, ALONE, "bp", snr_db=3), tmp_path / "out"
    run(output=folder)
    spoil(folder / "ber.json")
    complaint("Choose another output folder, or delete this one", run, output=folder, **change)
    assert run(output=tmp_path / "other", **change) == run(**change)
    folder.rename(tmp_path / "deleted")
    assert run(output=folder, **change) == run(**change)


def test_a_busy_folder_is_waited_for_or_left(tmp_path):
    run = partial(simulate, ALONE, "bp", 3)
    with locked_folder(tmp_path):
        complaint("wait, or choose another folder", run, output=tmp_path)
        assert run(output=tmp_path / "other") == run()
    assert run(output=tmp_path) == run()


def test_results_that_cannot_be_read_are_never_to_be_deleted(tmp_path):
    (point,) = simulate(ALONE, "bp", 3, output=tmp_path)
    assert complaint("give the output folder", sx.load_results, tmp_path / "ber.csv").endswith("of a simulation")
    assert sx.load_results(tmp_path) == [point]
    for spoil in edit, lambda file: file.write_text("{"):
        spoil(tmp_path / "ber.json")
        message = complaint("damaged", sx.load_results, tmp_path)
        assert "delete" not in message
        assert repr(point.ber) in Path(message.split("error rates are also in ")[1]).read_text()


def test_a_later_release_reads_its_own_files(tmp_path, monkeypatch):
    newer = replace(record.RESULTS, version=record.RESULTS.version + 1)
    with monkeypatch.context() as later:
        later.setattr("scdma_ext._simulation.store.RESULTS", newer)
        points = simulate(ALONE, "bp", 3, output=tmp_path)
    for call in partial(sx.load_results, tmp_path), partial(simulate, ALONE, "bp", 3, output=tmp_path):
        assert complaint("upgrade", call).endswith("; upgrade scdma_ext")
    monkeypatch.setattr(record, "RESULTS", newer)
    assert sx.load_results(tmp_path) == points

    save_tensors(tmp_path / "f", RecordFormat("signature", 2), {}, {"chips": 1})
    complaint("upgrade scdma_ext", sx.Signature.load, tmp_path / "f")
    assert load_tensors(tmp_path / "f", RecordFormat("signature", 2)).content == {"chips": 1}


def test_the_extra_that_is_named_brings_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError) as missing:
        simulate(ALONE, "bp", 3, scheduler="unused")
    name, extra = re.search(r'pip install "(\w+)\[(\w+)\]"', str(missing.value)).groups()
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert name == project["name"]
    assert any("distributed" in need for need in project["optional-dependencies"][extra])


@pytest.fixture(scope="module")
def curves():
    return [simulate(ALONE, "bp", [0, 10], modulation=modulation, max_bits=1e5) for modulation in ("4pam", None)]


def test_plots_are_mended_as_advised(curves):
    def labels(results, **settings):
        return [text.get_text() for text in sx.plot(results, **settings).axes[0].get_legend().texts]

    complaint("give each its own label", labels, {"A": curves})
    both = dict(zip("AB", curves, strict=True))
    complaint("give one rate for your own axes", labels, both, rate=["ber", "fer"], ax=Figure().add_subplot())
    assert labels(both, rate="fer", ax=Figure().add_subplot()) == ["A", "B"]
    complaint("baseline needs gain_at", labels, both, baseline="B")
    level = float(re.search(r"such as (\S+),", complaint("such as", labels, both, baseline="B", gain_at=3))[1])
    with pytest.warns(RuntimeWarning, match="grid too coarse"):
        assert labels(both, baseline="B", gain_at=level)[1].startswith("B (0.001 at about 9.")


def test_a_coarse_grid_is_refined_as_advised():
    def crossing(grid):
        return sx.gains_db(simulate(ALONE, "bp", grid, min_errors=2000, max_bits=1e7), 1e-2)["bp"]

    with pytest.warns(RuntimeWarning, match="grid too coarse for 'bp' .* add points between 5 and 10 dB"):
        assert crossing([0, 5, 10]).needs_db < 7.1
    refined = crossing([0, 5, 6, 7, 8, 9, 10])
    assert (refined.needs_db, refined.doubt) == (pytest.approx(7.33, abs=0.1), None)  # Q(2.326) is 0.01


@pytest.mark.parametrize(
    ("rate", "bits", "advice", "then"),
    [
        (1e-5, 10**6, "it rests on few errors; count more bits at 13 dB", None),
        (1e-5, 10**5, "has no errors at 13 dB; count more bits at 13 dB", None),
        (3e-6, 10**6, "too few to tell whether it crosses; count more bits at 13 dB", "does not cross"),
    ],
)
def test_more_bits_are_counted_as_advised(rate, bits, advice, then):
    def crossing(bits):
        errors = {snr: round(count * scipy.stats.norm.sf(10 ** (snr / 20))) for snr, count in bits.items()}
        points = [sx.Point.from_counts("a", snr_db=snr, bits=bits[snr], bit_errors=errors[snr]) for snr in errors]
        return sx.gains_db(points, rate)["a"]

    bits = {11: 10**7, 12: 10**7, 13: bits}
    with pytest.warns(RuntimeWarning, match=advice):
        assert crossing(bits).doubt == "more bits needed"
    assert crossing(bits | {13: 10**9}).doubt == then


@pytest.mark.usefixtures("no_plot")
def test_folders_of_two_channels_get_a_label_each(tmp_path, recwarn):
    folders = {fading: tmp_path / fading for fading in ("rayleigh", "rayleigh-chip")}
    for fading, folder in folders.items():
        simulate(ALONE, "bp", 3, fading=fading, max_bits=1, output=folder)
    with pytest.warns(RuntimeWarning, match="joins folders of different channels; give each its own label"):
        sx.plot({"both": list(folders.values())})
    assert len(sx.plot(folders).axes[0].get_legend().texts) == 2
    assert not [warning for warning in recwarn if "channels" in str(warning.message)]


@pytest.mark.slow
def test_each_image_format_that_is_offered_is_written(curves, tmp_path):
    offered = complaint("must name a format", sx.plot, curves, output=tmp_path / "a.jpg").split("format: ")[1]
    for suffix in offered.split(", "):
        sx.plot(curves, output=tmp_path / f"a{suffix}")
        assert suffix[1:].encode() in (tmp_path / f"a{suffix}").read_bytes()[:200].lower()
