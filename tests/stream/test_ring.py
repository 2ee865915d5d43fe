import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from precordia.stream.ring import RingBuffer


@given(
    capacity=st.integers(1, 20),
    writes=st.lists(st.tuples(st.integers(0, 50), st.booleans()), max_size=12),
    first=st.integers(-10, 200),
    count=st.integers(0, 60),
)
def test_reads_like_an_endless_list_that_forgets(capacity, writes, first, count):
    ring, everything = RingBuffer(2, capacity), []
    for size, is_gap in writes:
        values = np.arange(len(everything), len(everything) + size, dtype=np.float32)
        if is_gap:
            ring.skip(size)
        else:
            ring.write(np.stack([values, -values]))
        everything.extend([np.nan] * size if is_gap else values)
    held = range(max(0, len(everything) - capacity), len(everything))

    for start in (first, len(everything) - count):
        expected = np.array(
            [everything[i] if i in held else np.nan for i in range(start, start + count)]
        )
        np.testing.assert_array_equal(ring.read(start, start + count), [expected, -expected])
    assert ring.written == len(everything)


def test_only_reading_overwritten_samples_is_an_overrun():
    ring = RingBuffer(1, 10)
    ring.write(np.ones((1, 8), dtype=np.float32))
    ring.read(-5, 20)
    assert ring.overruns == 0
    ring.write(np.ones((1, 8), dtype=np.float32))
    ring.read(6, 16)
    assert ring.overruns == 0
    ring.read(5, 16)
    assert ring.overruns == 1
