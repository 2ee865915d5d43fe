import pytest

from precordia.recordings import units
from precordia.recordings.column_names import recognise

NAMES = {
    "ecg": "MLII|V5|I|ii|aVF|ECG1|ECG 2|ECG lead AVL|EKG|ECG_Raw|ecg_mV|CM5|MCL1|Lead II|POL EKG1",
    "acc_x": "acc_x|AccX|ax|Accel_LN_X_CAL|accelerometerAccelerationX|Acceleration x|X_acc|gFx",
    "acc_z": "SCG|scg_z|Linear Acceleration z",
    "gyro_y": "gyro_y|GyrY|gy|Shimmer_1_Gyro_Y_CAL|Gyroscope y|GCG_y",
    "pcg": "PCG|pcg1|Heart sound",
    "rr": "RR|RR-interval|IBI",
    None: "|EEG Fpz-Cz|ABP|RESP|PLETH|ECG_EMG_Status1|ECG_Rate|ECG_R_Peaks|time|Mag_X|accuracy",
}


@pytest.mark.parametrize("channel", NAMES)
def test_names(channel):
    found = {name: (recognise(name) or [None])[0] for name in NAMES[channel].split("|")}
    assert found == dict.fromkeys(found, channel)


@pytest.mark.parametrize(
    "best_first",
    [("MLII", "ECG", "I", "V5", "V1", "aVL"), ("S_ECG_LL-RA_24BIT_CAL", "S_ECG_LA-RA_24BIT_CAL")],
)
def test_lead_two_is_preferred(best_first):
    assert sorted(best_first[1:] + best_first[:1], key=recognise) == list(best_first)


@pytest.mark.parametrize(
    ("channel", "spellings", "factor"),
    [
        ("ecg", ["uV", "µV", "μV", "UV", "microvolts"], 1e-3),
        ("ecg", ["V", "Volt"], 1e3),
        ("acc_z", ["m/s^2", "m/s²", "m/(s^2)", "m/s/s", "m s-2"], 1),
        ("acc_z", ["g", "G"], 9.80665),
        ("gyro_x", ["deg/s", "°/s", "dps", "degrees/second"], 1),
        ("gyro_x", ["rad/s"], 57.29578),
    ],
)
def test_units(channel, spellings, factor):
    assert [units.factor(channel, s) for s in spellings] == pytest.approx([factor] * len(spellings))
