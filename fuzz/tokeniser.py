"""Seeds for the table tokeniser: rows in each dialect, with every kind of cell."""

from collections.abc import Iterator

ROWS = (
    ("0.002", "-1.25e-3", "+7"),
    ("2024-03-05T12:30:15.250Z", '"1,5"', "NaN"),
    ("#N/A", "", "0.12345678901234567890123"),
    ("12:30", " 9007199254740993 ", "1e400", "#* a remark"),
    ("# a comment",),
)


def seeds() -> Iterator[bytes]:
    for dialect, separator in enumerate(",;\t| " * 3):
        for first_kind in range(3):
            text = "\r\n".join(separator.join(row) for row in ROWS)
            yield bytes([dialect, 2 + 8 * first_kind, 16]) + text.encode()
