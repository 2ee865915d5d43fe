"""Writes signals in the layouts of other programs. An ECG is given in µV, at 250 Hz."""

import struct

import numpy as np


def _lines(header, row, values):
    return "\n".join([header, *(row(n, value) for n, value in enumerate(values))]) + "\n"


def vendor_texts(ecg_uv):
    """Each vendor's text export of an ECG, in forms other than those of the reference files."""
    whole = [round(value) for value in ecg_uv]
    apple = '名前,\n日,2024-01-15 18:00:00 +0900\n機器,"Watch6,2"\nサンプルレート,250ヘルツ\n\n'
    russian = 'Имя,А\nДата,2024-01-15 12:00:00 +0300\nЧасы,"Watch7,1"\nЧастота,"250,0 герц"\n\n'
    labchart = (
        "Interval=\t0,004 s\nExcelDateTime=\t4,5306375e+04\t15.01.2024 09:00:00\n"
        "ChannelTitle=\tPulse\tChannel 2\nUnitName=\t*\t*\nRange=\t10,000 V\t500,0 µV"
    )
    return {
        "apple_ja": _lines(f"{apple}誘導,第I誘導\n単位,µV\n", lambda _, v: f"{v}.0,", whole),
        "apple_ru": _lines(f"{russian}Отв,Отв I\nЕд,мкВ\n", lambda _, v: f'"{v},000"', whole),
        "biopac": _lines(
            "a.acq\n0.004 sec/sample\n2 channels\nECG (.5 - 35 Hz)\nmV\nEDA\nuS\n"
            f"min,CH1,CH40,\n,{len(whole)},{len(whole)},",
            lambda n, v: f"{n / 15_000:.4f},{v / 1000},3.1,",
            whole,
        ),
        "labchart": _lines(
            labchart, lambda n, v: f"{n / 250}\t0,1\t{v},0".replace(".", ","), whole
        ),
        "biosppy": _lines(
            "# Simple Text Format\n# Sampling Rate (Hz):= 250.00\n# Units:= uV\n# Labels:= ECG",
            lambda _, v: f"{v}",
            whole,
        ),
        "withings": "date;frequency;signal\n"
        + f"2024-01-15T10:00:00+01:00;250;{','.join(map(str, whole))}\n"
        + f"2024-01-14T10:00:00+01:00;300;{'0,' * 300}\n",
        "fitbit": "reading_time,waveform_samples\n"
        + f"Mon Jan 15 09:00:00 UTC 2024,[{' '.join(f'{v * 10.922:.0f}' for v in whole)}]\n",
        "apple_he": _lines(
            'שם,\nיום,2024-01-15 11:00:00 +0200\nהתקן,"Watch6,2"\nקצב,\u200f250 הרץ\nא,I\nב,µV',
            lambda _, v: f"\u200e{v}",
            whole,
        ),
        "withings_fr": "Signal,Fréquence,Date\n"
        + f'"{",".join(map(str, whole))}",250,2024-01-15T09:00:00Z\n',
        "biopac_with_a_slower_channel": _lines(
            "a.acq\n4 ms/sample\n2 channels\nECG\nuV\nRSP\nVolts\nA note\n"
            f"sec\tCH1\tCH2\n\t{len(whole)}.0\t{len(whole) // 4}.0",
            lambda n, v: f"{n / 250}\t{v}\t{'' if n % 4 else 0.5}",
            whole,
        ),
        "biopac_with_an_empty_channel": _lines(
            "a.acq\n4 msec/sample\n2 channels\nECG\nuV\nRSP\nVolts\nmin\tCH1\tCH2",
            lambda n, v: f"{n / 15_000:.6f}\t{v}.0\t",
            whole,
        ),
        "biopac_quoted": _lines(
            '"4 msec/sample"\n"2 channels"\n"RSP"\n"V"\n"ECG"\n"uV"\n"CH1","CH2",""',
            lambda _, v: f'"0.5","{v}",""',
            whole,
        ),
        "labchart_with_an_added_column": _lines(
            labchart, lambda n, v: f"{4 * n}\t0.1\t{v}\t7", whole
        ),
        "sparse_times": _lines(
            "t [ms],value", lambda n, v: f"{4 * n if n % 16 == 0 else ''},{v}", whole
        ),
    }


def ishne(leads_uv, rate_hz, lead_codes):
    """An ISHNE file of samples shaped (sample, lead), with a comment before them."""
    header = bytearray(b"ISHNE1.0".ljust(522, b"\0") + b"a comment")
    struct.pack_into("<4I", header, 10, 9, len(leads_uv), 522, len(header))
    struct.pack_into("<9h", header, 138, 15, 1, 2024, 16, 1, 2024, 9, 0, 0)
    struct.pack_into(f"<{1 + len(lead_codes)}h", header, 156, len(lead_codes), *lead_codes)
    struct.pack_into("<12h", header, 206, *[1000] * 12)
    struct.pack_into("<h", header, 272, rate_hz)
    return bytes(header) + np.round(leads_uv).astype("<i2").tobytes()


def kardia(*leads_uv):
    blocks = {b"info": b"2024-01-15T10:00:00.000+01:00".ljust(264, b"\0")}
    blocks[b"fmt "] = struct.pack("<BHHBH", 1, 250, 500, 0, 0)
    for name, lead in zip((b"ecg ", b"ecg2"), leads_uv, strict=False):
        blocks[name] = np.round(2 * lead).astype("<i2").tobytes()
    encoded = (name + struct.pack("<I", len(data)) + data for name, data in blocks.items())
    return b"ALIVE\0\0\0\4\0\0\0" + b"".join(e + struct.pack("<I", sum(e)) for e in encoded)


def acq(channels, rate_hz):
    """An AcqKnowledge 3.7 file of (name, unit, values), stored as 16-bit thousandths."""
    graph = struct.pack("<hllhhhd", 0, 38, 2048, len(channels), 0, 0, 1000 / rate_hz)
    parts = [graph.ljust(2048, b"\0")]
    for number, (name, unit, values) in enumerate(channels):
        fields = (256, number, name.encode(), unit.encode(), len(values), 1e-3, 0)
        parts.append(struct.pack("<lh40s22x20sldd", *fields).ljust(250, b"\0") + b"\1\0\0\0\0\0")
    parts += [struct.pack("<hh", 4, 0), struct.pack("<hh", 2, 2) * len(channels)]
    parts.append(np.round(1000 * np.transpose([c[2] for c in channels])).astype("<i2").tobytes())
    return b"".join(parts) + bytes(8) + b"\x44\x33\x22\x11" + bytes(6)  # no markers, no journal
