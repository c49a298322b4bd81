"""SNR lists, help, `scdma info`, and mistaken options."""

from decimal import Decimal

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from scdma_ext._cli.messages import UsageError
from scdma_ext._cli.snr_lists import parse_snr_list


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-2:4:0.5", [-2 + step / 2 for step in range(13)]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("6:8", [6, 7, 8]),
        ("6:9:2", [6, 8]),
        ("3:1:-1", [3, 2, 1]),
        ("5:5", [5]),
        ("11, -0, 8:9,0,11", [11, 0, 8, 9]),
    ],
)
def test_snr_lists(text, values):
    assert parse_snr_list(text) == values


@pytest.mark.parametrize(
    ("text", "offer", "values"),
    [
        ("0:5:30", "0:30:5", [0, 5, 10, 15, 20, 25, 30]),
        ("10:2:14", "10:14:2", [10, 12, 14]),
        ("5:5:15", "5:15:5", [5, 10, 15]),
        ("0:0.5:1", "0:1:0.5", [0, 0.5, 1]),
        ("4:-2:0", "4:0:-2", [4, 2, 0]),
        ("-6:3:0", "-6:0:3", [-6, -3, 0]),
    ],
)
def test_a_range_in_matlabs_order_is_refused_with_the_right_one(text, offer, values):
    with pytest.raises(UsageError, match=f"write {offer}$"):
        parse_snr_list(text)
    assert parse_snr_list(offer) == values


@pytest.mark.parametrize(
    ("text", "notice"),
    [("-10:2:10", "-10, 0 dB"), ("-4:2:1", "-4, -3, -2"), ("6:7:2", "gives 6 dB"), ("0:30:5", ""), ("0:4:4", "")],
)
def test_a_range_that_reads_both_ways_shows_its_points(text, notice, capsys):
    parse_snr_list(text)
    said = capsys.readouterr().err
    assert notice in said if notice else not said


@pytest.mark.parametrize("command", ["simulate", "train", "reproduce", "detect y.npy --output b.npy --snr 1"])
def test_a_repeated_option_keeps_the_last_and_says_so(scdma, command):
    err = scdma(f"{command} --device cpu --quiet --quiet --device=tpu").err
    assert err.splitlines()[0] == "--device is given 2 times; using the last, tpu."
    assert "not 'tpu'" in err.splitlines()[1]


def test_help_groups_the_options_by_topic(scdma):
    sections = {part.split(":")[0]: part for part in scdma("simulate --help").out.split("\n\n")}
    topics = {"Points": "--ebn0", "System": "--codebook", "Channel": "--antennas", "Machine": "--threads"}
    assert all(f"  {flag} " in sections[topic] for topic, flag in topics.items())


@settings(max_examples=100)
@given(start=st.integers(-2000, 2000), step=st.integers(1, 100), steps=st.integers(1, 50))
def test_a_range_includes_its_end(start, step, steps):
    ends = (Decimal(hundredths) / 100 for hundredths in (start, start + steps * step, step))
    assert parse_snr_list(":".join(map(str, ends))) == [(start + i * step) / 100 for i in range(steps + 1)]


@settings(max_examples=300)
@given(st.text("0123456789:,.-e naif", max_size=14))
def test_any_text_gives_snrs_or_a_clear_error(text):
    try:
        values = parse_snr_list(text)
    except (UsageError, ValueError):
        return
    assert 0 < len(set(values)) == len(values) <= 1000
    assert all(abs(value) <= 150 for value in values)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("simulat", "No such command"),
        ("simulate --user 5", "No such option"),
        ("simulate --users many", "--users"),
        ("simulate --users 0", "--users"),
        ("simulate --users 4 --sparsity 6", "sparsity"),
        ("simulate --detector mpa", "'mpa' is not one of pg, stpg"),
        ("simulate --snr", "--snr"),
        ("simulate --snr ''", "--snr takes a number"),
        ("simulate --snr 6-12", "--snr takes a number"),
        ("simulate --snr nan", "--snr takes a number"),
        ("simulate --snr 12:6:1", "does not lead from"),
        ("simulate --snr 6:12:0", "does not lead from"),
        ("simulate --snr 0:10:1e-300", "at most 1000 points"),
        ("simulate --snr 4000", "SNR must lie within"),
        ("simulate --snr 6 --ebn0 3", "not both"),
        ("simulate --min-errors -1", "--min-errors"),
        ("simulate --max-bits 1e30", "--max-bits"),
        ("simulate --max-seconds 0", "--max-seconds"),
        ("simulate --threads 0", "--threads"),
        ("simulate --seed -1", "--seed"),
        ("simulate --device gpu", "cpu, cuda or cuda:N"),
        ("simulate --damping 1.5", "damping"),
        ("simulate --detector stpg --damping 0.5", "--damping has no effect on stpg"),
        ("simulate --detector bp --half", "--half has no effect on bp"),
        ("simulate --users 64 --chips 4 --sparsity 32", "BP's limit"),
        ("simulate --train-snr 9:6", "LOW must be below HIGH"),
        ("simulate --signature 'no\x1b[2Jsuch.alist'", r"no\x1b[2Jsuch.alist"),
        ("simulate --signature a.alist --users 5", "--users cannot be combined with --signature"),
        ("simulate --codebook a.cb --codebook a.cb", "two curves would be called 'a.cb'"),
        ("simulate --codebook a.cb --codebook b.cb --label one", "--label once for each"),
        ("simulate --passes 2", "--passes needs --code"),
        ("simulate --hold-fading", "--hold-fading needs a --code"),
        ("simulate --code 96,48 --hold-fading", "--hold-fading needs a --fading"),
        ("simulate --code 48,96", "N,K"),
        ("simulate --code 96,48 --detector pg", "gives no LLRs"),
        ("simulate --snr 0:5:30", "write 0:30:5"),
        ("simulate --rician-k 3", "--rician-k needs a --fading"),
        ("simulate --estimate-error -1", "--estimate-error"),
        ("simulate --powers-db 0,x", "--powers-db takes numbers"),
        ("simulate --powers-db 0,1,2,3,4,5,6", "7 entries"),
        ("train --modulation 8psk", "8psk"),
        ("simulate --random-signs", "needs a file"),
        ("simulate --model nowhere", "nowhere does not exist"),
        ("simulate --scheduler ''", "address is empty"),
        ("train --detector bp", "'bp' is not one of stpg"),
        ("train --snr 6:12:1", "a number or LOW:HIGH"),
        ("train --learning-rate nan", "--learning-rate"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(scdma, tmp_path, command, cause):
    status, out, err = scdma(command)
    assert (status in (1, 2), out, err.count("\n")) == (True, "", 1)
    assert err.startswith("scdma: error: ")
    assert cause in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["simulate", "train"])
def test_cuda_without_a_gpu_is_an_error_and_no_fall_back(scdma, monkeypatch, command):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    status, _, err = scdma(f"{command} --device cuda")
    assert status == 1
    assert "needs CUDA" in err


def test_help_version_and_info(scdma):
    assert all(name in scdma("").out for name in ("simulate", "train", "detect", "info"))
    assert "--min-errors" in scdma("simulate -h").out
    version = sx.build_info()["version"]
    assert scdma("--version") == (0, f"scdma_ext {version}\n", "")
    status, out, _ = scdma("info")
    assert status == 0
    assert all(fact in out for fact in (version, torch.__version__, "instruction set"))
