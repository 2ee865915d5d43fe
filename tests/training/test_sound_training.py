"""The command that trains the heart-sound segmenter."""

import pytest

from precordia.training.sound.__main__ import train


def test_missing_data_is_named_in_one_line(tmp_path):
    with pytest.raises(SystemExit, match=r"sounds\.csv\.gz: not found; circor, cinc2016 and lung"):
        train(tmp_path, tmp_path / "out")
    assert not (tmp_path / "out").exists()
