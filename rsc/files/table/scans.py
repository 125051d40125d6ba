"""Quick looks at all of a file's bytes, which show whether pandas may be trusted with its numbers."""

import numpy as np

_STEP = 2**17  # bytes at a time, so that they stay in the processor's cache
_ZERO = np.uint8(ord("0"))


def has_padding(data: memoryview, sep: str, quoted: bool) -> bool:
    """Whether any cell begins as 01 does. pandas would drop the zero.

    With `quoted`, the quotes are known to pair up, and a separator between them begins no cell: "1,012".
    """
    everything, quotes_before = np.frombuffer(data, dtype=np.uint8), 0
    for start in range(0, len(data), _STEP):
        codes = everything[start : start + _STEP + 2]
        before = codes[:-2]
        begins = (before <= ord('"')) | (before == ord(sep))  # a line's end, a space or a quote
        found = np.flatnonzero(begins & (codes[1:-1] == _ZERO) & (codes[2:] - _ZERO < 10))
        if quoted:
            quotes = np.flatnonzero(before == ord('"'))
            inside = (quotes_before + np.searchsorted(quotes, found)) % 2 == 1
            found, quotes_before = found[~inside | (before[found] != ord(sep))], quotes_before + len(quotes)
        if len(found):
            return True
    return False


def groups_are_thousands(data: memoryview, by: str, mark: str, sep: str) -> bool:
    """Whether every `by` after a digit is a thousands separator. pandas would read "1,5" as 15."""
    codes = np.frombuffer(data, dtype=np.uint8)
    if by == sep:  # it is inside a cell only between quotes
        quotes = np.flatnonzero(codes == ord('"'))
        starts, sizes = quotes[:-1:2], np.diff(quotes)[::2]
        if not np.isin(codes[starts[starts > 0] - 1], list(f'{sep}\n"'.encode())).all():
            return False  # a quote stands loose, for inches say
        codes = codes[np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())]
    codes = np.pad(codes, 4)
    places = codes == ord(by)
    at = np.flatnonzero(places)
    at = at[codes[at - 1] - _ZERO < 10]
    digit = {step: codes[at + step] - _ZERO < 10 for step in (-3, -2, 1, 2, 3, 4)}
    length = 1 + digit[-2].astype(int) + (digit[-2] & digit[-3])  # of the digits before, up to three
    ahead = codes[at - length - 1]
    follows = places[at - length - 1]
    first = (codes[at - length] != _ZERO) & (ahead - _ZERO >= 10) & (ahead != ord(mark))
    return bool((digit[1] & digit[2] & digit[3] & ~digit[4] & np.where(follows, length == 3, first)).all())
