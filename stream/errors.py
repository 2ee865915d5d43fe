"""The root exception."""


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
