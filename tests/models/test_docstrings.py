"""The examples in the public docstrings give what they show."""

import doctest

import pytest

from precordia.models import bundle, model
from precordia.stream import errors, events


@pytest.mark.parametrize("module", [bundle, model, errors, events], ids=lambda m: m.__name__)
def test_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)
