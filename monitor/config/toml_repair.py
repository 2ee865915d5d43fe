"""Corrects the slips that word processors and habit put into TOML, where the meaning is certain.

Line numbers are preserved, so that the parser's errors still point to the right place.
"""

import re

# The time and memory that tomllib needs grow with the square of the number of a key's parts.
_MAX_KEY_PARTS = 16

_STRING = r"""(?:"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_WINDOWS_PATH = r'''"(?:[A-Za-z]:|\.\.?)\\[^\\"'\n][^"'\n]*+"'''
# A curly quote closes a value only if what follows it can follow a value.
_END_OF_VALUE = r"""(?=\s*+(?:$|[\]}\#]|,\s*+(?:[“„«‘"'\]\#]|[\w.-]++\s*+=))|[^\S\n]*+$)"""
# Strings and comments are matched whole, so that nothing inside them is changed. A quote that is
# never closed takes the rest of its line, which keeps the search linear in the file's length.
_TOKEN = re.compile(
    rf"""
      (?P<verbatim> \#.* | "{{3}}(?s:\\.|.)*?(?:"{{3,5}}|\Z) | '{{3}}(?s:.)*?(?:'{{3,5}}|\Z) )
    | (?P<string> {_WINDOWS_PATH} | {_STRING} | ["'].* )
    | (?P<curly> (?: [“”„«].*?[“”»"] | [‘’‚].*?[‘’'] ) {_END_OF_VALUE} )
    | (?P<unclosed> [“”„«‘’‚].* )
    | (?P<long_key> (?: \. [^\S\n]*+ (?:[\w-]++|{_STRING}) [^\S\n]*+ ){{{_MAX_KEY_PARTS}}} )
    # Three digits after the comma may be thousands, so that number is left to be refused.
    | (?P<decimal_comma> = [^\S\n]*+ [+-]?\d++,(?:\d\d?|\d{{4,}}) (?=[^\S\n]*+(?:[,}}\#]|$)) )
    | (?P<capitals> [A-Z]+ )
    | (?P<odd_space> [^\S\n\t\ ] | [\u200b\u2060] )
    | (?P<markdown_fence> ^```\w*$ )
    """,
    re.VERBOSE | re.MULTILINE,
)
# A first line with any of these may be a mistyped setting, and must not be dropped as a title.
_LIKE_A_SETTING = re.compile(r"""[=\[\]"']|^\s*+(?:name\b|[\w-]++\.\w|[\w.-]++\s*+:)""", re.I)


def repair(text: str) -> str:
    """Return the text as TOML with lower-case keys, without a title on its first line."""
    first_line = text.partition("\n")[0]
    if not _LIKE_A_SETTING.search(first_line):
        text = text.removeprefix(first_line)
    return _TOKEN.sub(_repair_token, text)


def _repair_token(match: re.Match[str]) -> str:
    token = match[0]
    match match.lastgroup:
        case "string":
            return _literal_if_path(token)
        case "curly":
            return _literal_if_path('"' + re.sub(r'(?<!\\)"', r'\\"', token[1:-1]) + '"')
        case "long_key":
            line = match.string.count("\n", 0, match.start()) + 1
            raise ValueError(f"a key has more than {_MAX_KEY_PARTS} dotted parts (at line {line})")
        case "decimal_comma":
            return "= " + token[1:].strip().replace(",", ".")
        case "capitals":
            return token.lower()
        case "odd_space" | "markdown_fence":
            return " "
    return token


def _literal_if_path(string: str) -> str:
    r"""Quote a Windows path literally: the `\r` in `"C:\records"` is not meant as an escape."""
    return f"'{string[1:-1]}'" if re.fullmatch(_WINDOWS_PATH, string) else string
