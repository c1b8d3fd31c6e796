import errno
import hashlib
import io
import json
import os
import random
import warnings
import zlib
from contextlib import suppress

import h5py
import numpy as np
import pytest
import synthetic
from archives import block_offset, flip, forged, items_of, make_folder, same_samples, tree

import ecgcodec
from ecgcodec import DamagedArchiveError, DataError
from ecgcodec.archive.container import framing, pages, writer
from ecgcodec.archive.container.pages import Block, Entry, Page
from ecgcodec.archive.reading.listing import list_archive
from ecgcodec.archive.reading.reader import index_of

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgcodecWarning")


@pytest.fixture(params=["one page", "three pages"])
def tiny(request, tmp_path, monkeypatch):
    """The bytes of an archive of five very short records, and the records."""
    if request.param == "three pages":
        monkeypatch.setattr(writer, "_PAGE_ENTRIES", 2)
    records = {f"r{seed}": synthetic.ecg(seconds=0.02, leads=1, seed=seed) for seed in range(5)}
    ecgcodec.compress(records, tmp_path / "a.h5")
    return (tmp_path / "a.h5").read_bytes(), records


def readable(data, records, *, salvage):
    """The names that can be read. Whatever is read must be right."""
    names = []
    with suppress(DataError), ecgcodec.open_archive(io.BytesIO(data), salvage=salvage) as archive:
        for name, record in records.items():
            with suppress(DataError):
                found = archive.read(name)
                assert same_samples(found, record) and found.header == record.header
                names.append(name)
    return names


def test_any_flipped_byte_is_noticed_and_costs_one_record_at_most(tiny):
    data, records = tiny
    masks = random.Random(0)
    for offset in range(len(data)):
        damaged = data[:offset] + bytes([data[offset] ^ masks.randrange(1, 256)]) + data[offset + 1 :]
        readable(damaged, records, salvage=False)
        lost = records.keys() - readable(damaged, records, salvage=True)
        report = ecgcodec.verify(io.BytesIO(damaged), jobs=1)
        assert not report.ok and len(lost) <= 1, offset
        assert {damage.name for damage in report.damage if damage.lost} == lost, offset


def test_a_file_cut_short_anywhere_is_refused_and_salvage_gets_what_is_there(tiny, tmp_path):
    data, records = tiny
    ends = {
        entry.name: block_offset(tmp_path / "a.h5", entry.name) + entry.stored_bytes
        for entry, _ in items_of(tmp_path / "a.h5")
    }
    for size in range(len(data)):
        with pytest.raises(DataError):
            ecgcodec.open_archive(io.BytesIO(data[:size]))
        assert readable(data[:size], records, salvage=True) == [name for name in ends if ends[name] <= size]


def test_a_byte_cut_out_anywhere_gives_no_wrong_sample(tiny, tmp_path):
    data, records = tiny
    for offset in range(0, len(data), 3):
        assert not readable(data[:offset] + data[offset + 1 :], records, salvage=False)
        readable(data[:offset] + data[offset + 1 :], records, salvage=True)
    offset = block_offset(tmp_path / "a.h5", "r1")
    assert readable(data[:offset] + data[offset + 1 :], records, salvage=True) == ["r0", "r2", "r3", "r4"]


def test_a_wiped_start_or_page_costs_only_that_page(folder, tmp_path, small_pages):
    ecgcodec.compress(folder, tmp_path / "a.h5")
    data = (tmp_path / "a.h5").read_bytes()
    wiped = io.BytesIO(bytes(150) + data[150:])
    result = ecgcodec.decompress(wiped, tmp_path / "out", salvage=True)
    assert tree(tmp_path / "out") == {name: data for name, data in tree(folder).items() if name[-3:] in ("hea", "dat")}
    assert any(damage.lost and "README" in damage.problem for damage in result.damage)


def test_a_large_records_index_has_a_spare(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_SPARE_RATIO", 1)
    ecgcodec.compress(folder, tmp_path / "a.h5")
    with ecgcodec.open_archive(tmp_path / "a.h5") as archive:
        index = index_of(archive)
        start, span = index.starts[0], index.spans[0]
    data = (tmp_path / "a.h5").read_bytes()
    for number, offset in enumerate((start + span.offset, start + span.end - span.page_size)):
        wiped = io.BytesIO(data[:offset] + bytes(40) + data[offset + 40 :])
        assert [damage.lost for damage in ecgcodec.verify(wiped).damage] == [False]
        ecgcodec.decompress(wiped, tmp_path / f"out{number}", salvage=True)
        assert tree(tmp_path / f"out{number}") == tree(folder)


def test_verify_names_the_time_and_salvage_marks_it_invalid(tmp_path, small_blocks):
    record = make_folder(tmp_path / "in", 2, seconds=12)["r00"]
    ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5")
    flip(tmp_path / "a.h5", block_offset(tmp_path / "a.h5", "r00", 1) + 5)
    (damage,) = ecgcodec.verify(tmp_path / "a.h5").damage
    assert (damage.name, damage.start_s, damage.end_s) == ("r00", 4, 8)
    with pytest.raises(DamagedArchiveError, match=r"'r00'.*--salvage"):
        ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out", salvage=True)
    expected = record.physical.copy()
    expected[2000:4000] = np.nan
    salvaged = ecgcodec.read(tmp_path / "out" / "r00")
    assert np.array_equal(salvaged.physical, expected, equal_nan=True)
    assert "4 s to 8 s" in salvaged.comments[-1]
    assert tree(tmp_path / "out")["r01.dat"] == tree(tmp_path / "in")["r01.dat"]


def test_salvage_splits_a_record_whose_format_has_no_invalid_sample(tmp_path, small_blocks):
    record = synthetic.ecg(seconds=12)
    ecgcodec.write(record, tmp_path / "x.edf")
    ecgcodec.compress(tmp_path / "x.edf", tmp_path / "a.h5")
    flip(tmp_path / "a.h5", block_offset(tmp_path / "a.h5", "x", 1))
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out", salvage=True)
    assert set(tree(tmp_path / "out")) == {"x_from_0s.edf", "x_from_8s.edf"}
    assert np.allclose(ecgcodec.read(tmp_path / "out" / "x_from_8s.edf").physical, record.physical[4000:])


def test_a_bad_sector_is_damage_but_a_lost_connection_is_not(tmp_path, monkeypatch):
    make_folder(tmp_path / "in", 8, seconds=10)
    ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", jobs=1)
    bad, real = block_offset(tmp_path / "a.h5", "r07"), os.pread

    def pread(descriptor, size, offset):
        if offset == bad:
            raise OSError(errno.EIO, "Input/output error")
        return real(descriptor, size, offset)

    class Remote(io.BytesIO):
        def read(self, size):
            if self.tell() == bad:
                raise ConnectionResetError
            return super().read(size)

    with pytest.raises(ecgcodec.EcgcodecError, match="ConnectionResetError"):
        ecgcodec.verify(Remote((tmp_path / "a.h5").read_bytes()))
    monkeypatch.setattr(os, "pread", pread)
    assert [damage.name for damage in ecgcodec.verify(tmp_path / "a.h5").damage] == ["r07"]


@pytest.mark.parametrize("options", [{}, {"method": "lead-svd", "rank": 2}])
def test_samples_that_differ_from_the_encoders_are_caught(options, folder, tmp_path):
    ecgcodec.compress(folder / "r00", tmp_path / "a.h5", **options)
    ((entry, payloads),) = items_of(tmp_path / "a.h5")
    block = entry.blocks[0]._replace(check=entry.blocks[0].check ^ 1)
    file = forged([(entry._replace(blocks=(block,)), payloads)])
    assert [damage.name for damage in ecgcodec.verify(file).damage] == ["r00"]
    with pytest.raises(DamagedArchiveError, match="did not decode"):
        ecgcodec.open_archive(file).read("r00")


def test_a_later_version_is_refused_by_name(folder, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        ecgcodec.compress(folder, tmp_path / "a.h5")
        items = items_of(tmp_path / "a.h5")
        patch.setattr(writer, "VERSION", 2)
        patch.setattr(pages, "PAGE", 2)
        later = forged(items)
    for use in (ecgcodec.open_archive, ecgcodec.verify):
        with pytest.raises(DataError, match="archive format 2"):
            use(later)


def changed(entry, **fields):
    line, newline, envelope = entry.description.partition(b"\n")
    return entry._replace(description=json.dumps(json.loads(line) | fields).encode() + newline + envelope)


@pytest.fixture
def one(folder, tmp_path):
    ecgcodec.compress(folder / "r00", tmp_path / "a.h5")
    return items_of(tmp_path / "a.h5")[0]


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"method": "magic"}, "magic"),
        ({"colour": 1}, "colour"),
        ({"names": ["x"] * 5000}, "limit"),
        ({"per_frame": 2**30, "rate": 1e-6}, "limit"),
    ],
)
def test_what_a_reader_does_not_know_or_allow_is_refused_by_name(fields, named, one):
    with pytest.raises(DamagedArchiveError, match=named):
        ecgcodec.open_archive(forged([(changed(one[0], **fields), one[1])])).read("r00")


@pytest.mark.parametrize("length", [2**24, 2**38, 2**48])
def test_a_huge_declared_length_is_refused_before_memory_is_taken(length, one, tmp_path):
    for entry in (one[0]._replace(length=length), one[0]._replace(name="/file", description=b"", length=length)):
        with pytest.raises(DamagedArchiveError, match="limit"):
            ecgcodec.decompress(forged([(entry, one[1])]), tmp_path / "out")


def test_an_index_that_inflates_past_the_limit_is_refused(monkeypatch):
    framed = framing.frame(framing.PAGE, [bytes(1 << 20)])
    monkeypatch.setattr(framing, "MAX_CONTENT_BYTES", 1 << 16)
    with pytest.raises(DamagedArchiveError, match="limit"):
        Page(framed, 0)


def test_names_cannot_leave_the_output_folder(one, tmp_path):
    entry, payloads = one
    outside = str(tmp_path / "escaped")
    envelope = entry._replace(description=entry.description.replace(b'"name":"{name}.dat"', b'"name":"../escaped"'))
    entries = [
        entry._replace(name="../escaped"),
        changed(entry, stem="../escaped"),
        changed(entry, stem=outside),
        envelope,
    ]
    items = [(each, payloads) for each in entries]
    items += [
        (Entry(name, b"", 0, ()), [])
        for name in ("/../escaped", "/" + outside, "/../escaped/", "/link/escaped", "/link/escaped/")
    ]
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "link").symlink_to(tmp_path)
    before = sorted(tmp_path.iterdir())
    for item in items:
        with pytest.raises(DataError):
            ecgcodec.decompress(forged([item]), tmp_path / "out")
        assert sorted(tmp_path.iterdir()) == before


@pytest.mark.parametrize("kind", ["link", "storage", "filter"])
def test_hdf5_indirection_is_not_followed(kind, folder, tmp_path):
    ecgcodec.compress(folder, tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        heap = file["ecgcodec"][:]
    heap.tofile(tmp_path / "heap.bin")
    with h5py.File(tmp_path / "b.h5", "w") as file:
        if kind == "link":
            file["ecgcodec"] = h5py.ExternalLink(str(tmp_path / "a.h5"), "ecgcodec")
        elif kind == "storage":
            file.create_dataset("ecgcodec", heap.shape, "u1", external=[(str(tmp_path / "heap.bin"), 0, len(heap))])
        else:
            file.create_dataset("ecgcodec", data=heap, compression="lzf", shuffle=True)
    with pytest.raises(DataError, match="HDF5 file, but not an ecgcodec archive"):
        ecgcodec.open_archive(tmp_path / "b.h5")


def test_an_attribute_added_with_h5py_does_no_harm_and_verify_reports_it(folder, tmp_path):
    ecgcodec.compress(folder, tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.attrs["study"] = "one"
    ecgcodec.decompress(tmp_path / "a.h5", tmp_path / "out")
    assert tree(tmp_path / "out") == tree(folder)
    assert [damage.lost for damage in ecgcodec.verify(tmp_path / "a.h5").damage] == [False]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 8))):
        at = rng.randrange(min(len(data), rng.choice((12, 1 << 30)))) if data else 0
        data[at : at + rng.choice((0, 1, 1, 1, 5, 1000))] = rng.choice(
            (b"", b"\xff" * 5, b"\0", rng.randbytes(1), rng.randbytes(1))
        )
    return bytes(data)


def exercise(file, folder):
    """Anything may be refused, but only with our own errors. Returns whether all is intact."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        with suppress(DataError):
            list_archive(ecgcodec.open_archive(file))
        with suppress(DataError):
            ecgcodec.decompress(file, folder, force=True, jobs=1)
        return not any(damage.lost for damage in ecgcodec.verify(file, jobs=1).damage)


@pytest.mark.parametrize("options", [{}, {"max_error_uv": 1}, {"max_error_uv": 30}, {"method": "beat-svd", "rank": 2}])
def test_fuzzed_blocks_with_right_checksums(options, tmp_path):
    make_folder(tmp_path / "in", 1, seconds=6)
    (tmp_path / "in" / "notes").write_text("".join(f"line {number}\n" for number in range(3000)))
    ecgcodec.compress(tmp_path / "in", tmp_path / "a.h5", **options)
    rng, caught = random.Random(1), 0
    for entry, (payload,) in items_of(tmp_path / "a.h5"):
        for _ in range(100 if entry.is_record else 20):
            data = mutated(payload, rng)
            block = Block(len(data), zlib.crc32(data), entry.blocks[0].check)
            caught += not exercise(forged([(entry._replace(blocks=(block,)), [data])]), tmp_path / "out")
    assert caught > 80


def test_fuzzed_pages_and_directories_with_right_checksums(folder, tmp_path, small_pages, monkeypatch):
    ecgcodec.compress(folder, tmp_path / "a.h5", seconds=0.1, max_error_uv=25)
    items, rng, real = items_of(tmp_path / "a.h5"), random.Random(2), pages.frame

    def bad_frame(kind, sections, tail=b""):
        chosen = rng.randrange(4 * len(sections))
        return real(kind, [mutated(part, rng) if at == chosen else part for at, part in enumerate(sections)], tail)

    monkeypatch.setattr(pages, "frame", bad_frame)
    assert sum(not exercise(forged(items), tmp_path / "out") for _ in range(150)) > 50


def test_fuzzed_descriptions(one, tmp_path):
    values = [
        None,
        True,
        -1,
        0,
        1.5,
        2**40,
        10**400,
        "",
        "x",
        [],
        [[]],
        [1, 2],
        ["x", 1],
        [[1, 2]],
        [["r00", 0, 9, [[0, 5]]]],
        {},
    ]
    keys = "rate names unit gain baseline minimum maximum invalid per_frame dtype bits start breaks comments format"
    keys += " verbatim files kept stem unlisted segments method rank bound per_lead"
    files = (forged([(changed(one[0], **{key: value}), one[1])]) for key in keys.split() for value in values)
    assert sum(not exercise(file, tmp_path / "out") for file in files) > 250


def test_the_dictionary_is_frozen():
    assert (
        hashlib.sha256(framing.dictionary()).hexdigest()
        == "da207ad89d51aa23ea4da661d7bf26424743f3fd828141d5b1f5bfd6b65be464"
    )
