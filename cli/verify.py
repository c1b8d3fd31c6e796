"""ecgcodec verify"""

import click

from .notices import progress
from .options import jobs_option, subcommand
from .output import print_json, say
from .wording import counted


@subcommand(
    examples="""
    ecgcodec verify ptbxl.h5
    ecgcodec verify ptbxl.h5 --json
    """
)
@click.argument("archive", metavar="IN.h5")
@jobs_option
def command(archive: str, jobs: int | None, as_json: bool) -> None:
    """Check every checksum in an archive, and decode every block.

    Damaged records and times are listed, and the exit status is then 1.
    """
    from ecgcodec import verify
    from ecgcodec.errors import DamagedArchiveError

    with progress("Verifying") as advance:
        result = verify(archive, jobs=jobs, progress=advance)
    if as_json:
        print_json(result)
    elif result.ok:
        say(f"{archive} is intact: {counted(result.records, 'record')} and {counted(result.files, 'other file')}.")
    else:
        for damage in result.damage:
            say(str(damage))
    if not result.ok:
        rest = "the rest" if any(damage.lost for damage in result.damage) else "all that it holds"
        faults = counted(len(result.damage), "fault")
        raise DamagedArchiveError(f"{archive} is damaged: {faults}. 'ecgcodec decompress --salvage' gets {rest}.")
