"""Help and progress use the words of the command in hand."""


def test_help_speaks_of_each_commands_own_options(scdma):
    helps = {name: " ".join(scdma(f"{name} --help").out.split()) for name in ("", "detect", "train", "plot")}
    assert "Noise: --snr" in helps["detect"]
    assert "generated" not in helps["detect"]
    assert "codebook" not in helps["train"]
    assert "list[" not in helps["plot"]
    assert "the gains between them." in helps[""]


def test_progress_names_the_points_as_they_were_given(scdma, no_plot):
    assert "bp at Eb/N0 4 dB" in scdma("simulate --codebook 4x6 --ebn0 4 --max-bits 100").err
