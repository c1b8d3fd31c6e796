"""How much a packed file may unpack to. Recordings reach a ratio of 2 to 20, and a bomb 1,000 or more."""

from ecgcodec.errors import DataError

MAX_RATIO = 100
FREE_BYTES = 64 << 20  # Up to this size, any ratio is allowed.


class PackingError(DataError):
    """A packed file cannot be unpacked, whatever it holds."""


def check_ratio(where: object, unpacked: int, packed: int) -> None:
    if unpacked > FREE_BYTES + MAX_RATIO * packed:
        raise PackingError(
            f"{where} unpacks {packed:,} bytes to {unpacked:,} or more, and the limit is {FREE_BYTES >> 20} MiB plus "
            f"{MAX_RATIO} times the packed size. If you trust it, unpack it yourself."
        )
