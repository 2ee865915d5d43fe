"""Describes the text exports of particular devices and programs, one entry for each.

To add a vendor, add an entry to one of the two tables. `vendors.py` applies them.
"""

from dataclasses import dataclass, field

from ..channels import Column

MOVESENSE_MV_PER_COUNT = 0.381469726563e-3


@dataclass(frozen=True)
class TableLayout:
    """An export that has one row for each sample or beat, below a header of its own kind.

    The patterns ignore letter case. They see the file's first lines without quotes and empty lines,
    and with a comma for every separator. From `names` on, the first group is the value.
    """

    vendor: str
    header: str  # This identifies the layout, and ends with the last line before the samples.
    columns: tuple[Column, ...] = ()  # These are the columns, unless the header names them.
    renamed: dict[str, Column] = field(default_factory=dict)  # These replace the header's names.
    unit: str = ""  # This applies to each column that has no other.
    gain: float = 1.0  # This converts the last column to its unit.
    has_time_column: bool = False  # If true, a column of times before the named ones is followed.
    row: str = ""  # Only the first group of each line is read. Any second is its decimals.
    footer: str = ""  # A line that begins like this ends the samples, though numbers may follow.
    refusal: str = ""  # If given, the layout holds nothing to analyse, for this reason.
    names: str = ""
    name_count: str = ""  # If given, each name is on a line of its own, above its unit.
    units: str = ""
    rate: str = ""
    period: str = ""  # The second group is its unit.
    date: str = ""


@dataclass(frozen=True)
class CellLayout:
    """An export that has one row for each ECG, with the whole waveform in one cell.

    Each column is given as a pattern for its name, in lower case and with `_` for spaces.
    """

    vendor: str
    samples_column: str
    date_column: str
    mv_per_count: float
    rate_column: str = ""
    rate_hz: float | None = None


_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_KEY = r"^[^,\n]+,"  # Apple translates every key, so only the position of a line identifies it.
_WORDS = r"[^\d\n]"
_APPLE_LEAD = rf"\n{_KEY}.*\n{_KEY}"  # This runs from the end of the rate's line to the unit.
_APPLE_RATE = rf"{_KEY}{_WORDS}*{_NUMBER}{_WORDS}*{_APPLE_LEAD}"
_BIOPAC_CHANNELS = r"(?:\w+,)?CH\d+(?:,CH\d+)*$"
# A spreadsheet may have given a count decimals or an exponent.
_BIOPAC_COUNT = r"(?:[1-9]\d+(?:\.0+)?|[1-9][.,]\d+e\+0?[2-9])"
_OPENHRV_BEAT = r"\b(?:InterBeatInterval|IBI)\b"
_RR_MS = Column("RR", "ms")

TABLE_LAYOUTS = (
    TableLayout(
        "Apple Watch",
        header=rf"Watch[\d,]*\n{_APPLE_RATE}{_WORDS}+$|{_KEY}{_NUMBER}{_WORDS}+{_APPLE_LEAD}[µμu]V$",
        columns=(Column("ECG"),),
        unit="uV",
        row=r'[\s"]*([^,;\t"]+(?:,\d[\d.]*)?)(?:"?[,;\t][ "]*(\d+))?',
        units=r",([µμumn]V)\Z",
        rate=rf"{_APPLE_RATE}.*\Z",
        date=r"(\d{4}-\d\d-\d\d[ T]\d\d?:\d\d.*)",
    ),
    TableLayout(
        "Biopac AcqKnowledge",
        # The row below the channels' numbers counts their samples.
        header=(
            rf"^.*s(?:ec)?/sample\n\d+ channels?\n(?:.*\n)*?{_BIOPAC_CHANNELS}"
            rf"(?:\n(?:[\d, ]+|,?{_BIOPAC_COUNT}(?:,{_BIOPAC_COUNT})*)$)?"
        ),
        names=rf"^\d+ channels?\n((?:.*\n)*?){_BIOPAC_CHANNELS}",
        name_count=r"^(\d{1,3}) channels?$",
        period=rf"^{_NUMBER} ?(\w*s(?:ec)?)/sample",
    ),
    TableLayout(
        "ADInstruments LabChart",
        header=r"^Interval=,.*(?:\n\w+=.*)+",
        has_time_column=True,
        names=r"^ChannelTitle=,(.*)",
        units=r"^(?:UnitName=,(?!\*)|Range=,(?![\s\S]*^UnitName=,[^*]))(.*)",
        period=rf"^Interval=,{_NUMBER} ?(\w+)",
        date=r"^ExcelDateTime=,(\d+[.,]\d+(?:e\+\d+)?)",
    ),
    TableLayout(
        "BioSPPy",
        header=r"^# Simple Text Format(?:\n#.*)+",
        names=r"^# Labels:= ?(.*)",
        units=r"^# Units:= ?(.*)",
        rate=rf"^# Sampling Rate \(Hz\):= ?{_NUMBER}",
        date=r"^# Date:= ?(.*)",
    ),
    TableLayout(
        "OpenBCI GUI",
        header=r"^%OpenBCI Raw.*(?:\n%.*)*\nSample Index,.*",
        unit="uV",
        names=r"^(Sample Index,.*)",
        rate=rf"^%Sample Rate = {_NUMBER}",
    ),
    TableLayout(
        "Movesense Showcase",
        header=r"^timestamp,sample(?=(?:\n.*){1,3}\n,)",
        columns=(Column("timestamp", "ms"), Column("ECG", "mV")),
        gain=MOVESENSE_MV_PER_COUNT,
    ),
    TableLayout(
        "Polar HRM, beat by beat",
        header=r"^Interval=238\n(?:.*\n)*?\[HRData\]$",
        columns=(_RR_MS,),
        row=r"\W*(\d+)",
        footer=r'[\s"]*\[\w',
        date=r"^Date=(\d{8}\n)StartTime=(.*)",
    ),
    TableLayout(
        "Polar HRM",
        header=r"^\[Params\]\n(?:.*\n)*?Interval=\d+$",
        refusal="it holds averaged heart rates and no beats; record with the watch's R-R setting",
    ),
    TableLayout(
        "Empatica E4",
        header=r"^\d{10}(?:[.,]\d+)?,IBI$",
        columns=(Column("time", "s"), Column("IBI", "s")),
        date=r"^(\d{10})",
    ),
    TableLayout(
        "Empatica E4, other than beats",
        header=r"\A\d{10}[.,]0+(?:,\d{10}[.,]0+)*\n\d\d?[.,]0+\b",  # These are its start and rate.
        refusal="it holds a wristband's signal and no beats; read the IBI.csv beside it",
    ),
    TableLayout(
        "OpenHRV",
        header=rf"^(?=.*\bevent\b)(?=.*\bvalue\b)(?=.*\btimestamp\b).*$(?=[\s\S]*{_OPENHRV_BEAT})",
        renamed={"value": _RR_MS},
        row=rf"(.*{_OPENHRV_BEAT}.*)",
        names=r"(.*)\Z",
    ),
)

CELL_LAYOUTS = (
    CellLayout(
        "Withings",
        samples_column="signal|señal|segnale|signaal",
        date_column="date|datum|fecha|data",
        mv_per_count=1e-3,
        rate_column="(sampling_)?frequency|frequenza?|fréquence|frecuencia|frequentie",
    ),
    CellLayout("Fitbit", "waveform_samples", "reading_time", 1 / 10_922, rate_hz=250),
)
