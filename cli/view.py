"""ecgcodec view"""

import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Any

import click

from .options import PATH, dataset_option, force_option, output_option, source_options, subcommand
from .output import print_json, say

if TYPE_CHECKING:
    from ecgcodec.report.view.catalogue import Catalogue

SAVED_SECONDS = 10.0


@subcommand(
    examples="""
    ecgcodec view ptbxl.h5
    ecgcodec view small.h5 --against mitdb/ --record 203
    ecgcodec view mitdb/203 --start 300 --seconds 30 -o strip.html
    """
)
@click.argument("source", metavar="INPUT", type=PATH)
@click.option("--against", type=PATH, metavar="OTHER", help="Overlay the original, and show the error.")
@click.option("--record", metavar="NAME", help="The record to show first, or to save.")
@click.option("--start", "start_s", type=click.FloatRange(min=0), metavar="S", help="Begin this many seconds in.")
@click.option("--leads", metavar="I,II,V1", help="Only these leads, by name in any case, or by #position from 0.")
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="Listen on this port.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
@output_option("PAGE.html", "Save one stretch as an offline page, and serve nothing.", required=False)
@click.option(
    "--seconds", type=float, metavar="S", help=f"With -o, the stretch's length.  [default: {SAVED_SECONDS:g}]"
)
@click.option("--patient-fields", is_flag=True, help="With -o, keep the record's name, date, comments and notes.")
@source_options
@dataset_option
@force_option
def command(
    source: Path,
    against: Path | None,
    record: str | None,
    start_s: float | None,
    port: int,
    no_browser: bool,
    output: Path | None,
    seconds: float | None,
    patient_fields: bool,
    force: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Look at an archive, a folder or a record on ECG paper, in the browser.

    Only this machine can reach the viewer, and only with the token in its address. Ctrl-C stops it.
    """
    from ecgcodec.report.view.catalogue import Catalogue
    from ecgcodec.report.view.page import saved_page
    from ecgcodec.staging import staged_file

    with ExitStack() as stack:
        catalogue = Catalogue(source, against, stack, **reading)
        if output and record is None and len(catalogue.names) > 1:
            raise click.UsageError(f"{source} has {len(catalogue.names):,} records. Choose one with --record.")
        number = 0 if record is None else catalogue.number_of(record)
        if not output:
            _serve(catalogue, number, start_s, port, browse=not no_browser, as_json=as_json)
            return
        view = catalogue.open(number)
        with staged_file(output, force=force, sources=catalogue.files_of(number)) as path:
            length_s = SAVED_SECONDS if seconds is None else seconds
            path.write_bytes(saved_page(view, start_s, length_s, patient_fields=patient_fields).encode())
    if as_json:
        print_json({"page": output, "patient_fields": patient_fields})
    else:
        say(f"Wrote {output}, {'with' if patient_fields else 'without'} the record's name, date, comments and notes.")


def _serve(
    catalogue: "Catalogue", number: int, start_s: float | None, port: int, *, browse: bool, as_json: bool
) -> None:
    import webbrowser

    from ecgcodec.report.view.server import Server

    if start_s or len(catalogue.names) == 1:  # A fault is better told here than in a page with nothing else to show.
        recording = catalogue.open(number).recording
        recording.header.frame_range(recording.frames, start_s, None)
    with Server(catalogue, port=port, number=number, start_s=start_s) as server, suppress(KeyboardInterrupt):
        if as_json:
            print_json({"url": server.url})
        else:
            say(server.url)
            say("Press Ctrl-C to stop.")
        sys.stdout.flush()
        if browse:  # A browser in the terminal does not return until it is closed.
            Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()
