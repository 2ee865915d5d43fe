import pytest

from precordia.recordings.numerals import to_number


@pytest.mark.parametrize(
    "cell", ["-1234.5", "-1234,5", "−1 234,5", "-1,234.5", "-1.234,5", "-1'234.5", "-1,2345E+03"]
)
def test_numbers(cell):
    assert to_number(cell) == -1234.5


@pytest.mark.parametrize("cell", ["15.01.2024", "1,2,3", "12 mV", ""])
def test_not_numbers(cell):
    assert to_number(cell) is None
