"""Real heart sounds, and what else a stethoscope may hear."""

import io
import subprocess
from functools import cache

import numpy as np
import soundfile
import soxr

from precordia.stream.events import Frame

from .needs import program, shared

RATE_HZ = 2000
_LENGTH = 12 * RATE_HZ
_TIMES_S = np.arange(_LENGTH) / RATE_HZ
_WORDS = (
    "I walked up the hill on Tuesday and felt quite well, although my knee was sore. "
    "My daughter will fetch me at half past four, if the traffic lets her, "
    "and then we are going to buy some paint for the kitchen before the shops close."
)


@cache
def heart_sound(name):
    """A recording such as `circor/13918_TV`, at `RATE_HZ`. Copy before changing it."""
    return soundfile.read(shared(f"data/{name}.flac"), dtype="float32")[0]


def heard(sound, rate_hz=RATE_HZ):
    """The frame that a stethoscope with this rate would send."""
    if rate_hz != RATE_HZ:
        sound = soxr.resample(sound, RATE_HZ, rate_hz)
    return Frame(("pcg",), rate_hz, 0.0, sound)


def noise(seed=0, fall=0.0):
    """White when `fall` is 0, pink at 0.5 and brown at 1."""
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=_LENGTH))
    sound = np.fft.irfft(spectrum / np.maximum(np.fft.rfftfreq(_LENGTH, 1 / RATE_HZ), 15) ** fall)
    return 0.1 * sound / sound.std()


def hum(mains_hz):
    return sum(0.1 / k * np.sin(2 * np.pi * k * mains_hz * _TIMES_S) for k in (1, 2, 3, 5))


def rubbing(seed):
    """Strokes of any length and strength."""
    random = np.random.default_rng(seed)
    knots_s = np.cumsum(random.uniform(0.05, 0.35, 200)) - 0.35
    return noise(seed, 0.75) * np.interp(_TIMES_S, knots_s, 0.02 + random.random(200) ** 4)


@cache
def speech(voice):
    command = [program("espeak-ng"), "--stdout", "-v", voice, _WORDS]
    wave = subprocess.run(command, capture_output=True, check=True).stdout
    sound, rate_hz = soundfile.read(io.BytesIO(wave))
    return np.resize(soxr.resample(sound, rate_hz, RATE_HZ), _LENGTH)


def _over_a_heart(sound):
    heart = heart_sound("cinc2016/a0007")
    return heart / heart.std() + 8 * sound / sound.std()


NO_HEART = {
    "silence": lambda: np.zeros(_LENGTH),
    "an offset": lambda: np.full(_LENGTH, 0.3),
    "one click": lambda: np.where(_TIMES_S == 4, 1.0, 0.0),
    "the last bit": lambda: np.round(5 * noise()) / 32768,
    "white noise": noise,
    "brown noise": lambda: noise(1, 1),
    "50 Hz hum": lambda: hum(50),
    "60 Hz hum in hiss": lambda: hum(60) + 0.1 * noise(),
    "rubbing": lambda: rubbing(0),
    "more rubbing": lambda: rubbing(1),
    "steady rubbing": lambda: noise(2, 0.75) * (0.05 + np.sin(2 * np.pi * _TIMES_S) ** 2),
    "a man": lambda: speech("en"),
    "a woman": lambda: speech("en+f3"),
    "a voice over a heart": lambda: _over_a_heart(speech("en")),
    "clipping": lambda: np.clip(60 * heart_sound("cinc2016/a0007"), -1, 1),
}
