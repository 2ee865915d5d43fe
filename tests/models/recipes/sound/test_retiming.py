import numpy as np

from precordia.models.recipes.sound.retiming import retime, shorten_diastoles
from precordia.stream.sound.cycles import Phase

PHASES = np.tile(np.repeat(list(Phase), (4, 8, 4, 12)), 8)


def test_shortening_leaves_systole_whole_and_diastole_of_the_usual_length():
    slow = np.tile(np.repeat(list(Phase), (4, 14, 4, 54)), 3)[:224]
    (shortened,) = shorten_diastoles(slow[np.newaxis].astype("f4"), slow, 76)
    assert shortened.tolist() == np.tile(np.repeat(list(Phase), (4, 14, 4, 18)), 6)[:224].tolist()


def test_a_murmur_is_sometimes_moved_after_s2_and_none_is_ever_made():
    healthy = np.tile(np.select([PHASES == Phase.S1, PHASES == Phase.S2], [9, 8]), (16, 1)).astype(
        "f4"
    )
    ill = healthy + np.float32(3) * (PHASES == Phase.SYSTOLE)
    sounds_before_murmur = set()
    for seed in range(20):
        assert set(retime(healthy, PHASES, np.random.default_rng(seed)).ravel()) == {0, 8, 9}
        retimed = retime(ill, PHASES, np.random.default_rng(seed))
        assert retimed.shape == ill.shape
        heard = retimed[0][retimed[0] > 0]
        sounds_before_murmur.add(heard[np.argmax(heard == 3) - 1])
    assert sounds_before_murmur == {8, 9}
