"""The root exception, and quoting another exception in it."""


class PrecordiaError(Exception):
    """An error that the user can correct, such as a damaged file or an invalid setting.

    It is the root of all of Precordia's errors. Its message is one line that names the cause, and
    is fit to show to a user without a traceback.

    Example:
        >>> from precordia.stream import Frame, PrecordiaError
        >>> try:
        ...     Frame(("ecg",), rate_hz=-1, start_s=0, samples=[0.1, 0.2])
        ... except PrecordiaError as error:
        ...     print(error)
        -1 Hz is no sample rate for ('ecg',)
    """


def brief(error: object) -> str:
    """A library's error message, cut down to fit in the one line of a `PrecordiaError`."""
    return " ".join(str(error).split())[:300]
