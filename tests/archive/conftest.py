import pytest
from archives import make_folder

from ecgcodec.archive.container import writer
from ecgcodec.archive.writing import batch, inspection, settings


@pytest.fixture
def folder(tmp_path):
    """Four short records, an annotation file and a note."""
    make_folder(tmp_path / "in")
    (tmp_path / "in" / "r01.atr").write_bytes(bytes(range(200)))
    (tmp_path / "in" / "README").write_text("Four made-up records.\n" * 20)
    return tmp_path / "in"


@pytest.fixture
def small_blocks(monkeypatch):
    """Three leads at 500 Hz get a block for every 4 seconds."""
    for module in (inspection, settings):
        monkeypatch.setattr(module, "BLOCK_SAMPLES", 6000)


@pytest.fixture
def small_pages(monkeypatch):
    monkeypatch.setattr(writer, "_PAGE_ENTRIES", 2)


@pytest.fixture
def small_batches(monkeypatch):
    """Every task goes to a worker by itself."""
    monkeypatch.setattr(batch, "_BATCH_BYTES", 1)
