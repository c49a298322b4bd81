"""A folder goes on in the precision that each of its systems has."""

import pytest
import torch

import scdma_ext as sx


@pytest.mark.usefixtures("no_plot")
@pytest.mark.parametrize("names", [("mine", "4x6"), ("4x6", "mine")])
def test_a_folder_of_two_precisions_is_extended(scdma, names):
    sx.Codebook.built_in("4x6-distance").to(torch.float64).save("mine.mat")
    books = {name: sx.Codebook.load("mine.mat") if name == "mine" else sx.Codebook.built_in() for name in names}
    settings = {"iterations": 3, "max_bits": 1000, "progress": False}
    sx.simulate(books, "bp", ebn0_db=4, output="results", **settings)
    files = " ".join(f"--codebook {name.replace('mine', 'mine.mat')}" for name in names)
    assert scdma(f"simulate {files} --ebn0 4,6 --iterations 3 --max-bits 1000").status == 0
    assert sx.load_results("results") == sx.simulate(books, "bp", ebn0_db=[4, 6], **settings)
