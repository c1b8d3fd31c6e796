from contextlib import ExitStack
from threading import Thread

import pytest

from ecgcodec.report.view.catalogue import Catalogue
from ecgcodec.report.view.server import Server


@pytest.fixture
def serve():
    """Start the viewer on the loopback address, and return its server."""
    with ExitStack() as stack:

        def start(source, against=None, start_s=None, **reading):
            server = stack.enter_context(Server(Catalogue(source, against, stack, **reading), start_s=start_s))
            Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
            stack.callback(server.shutdown)
            return server

        yield start
