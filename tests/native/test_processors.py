"""The frozen archives give the same integers on the plain build, the AVX2 build and ARM."""

import json
import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from core import test_frozen

from ecgcodec.codec import block
from ecgcodec.native import binding, build

NETWORK = build.SOURCES.parents[1] / "codec/lossy/entropy/network.json"


@pytest.mark.parametrize("variant", ["plain", "avx2"])
def test_each_build_for_this_processor(variant):
    if variant == "avx2" and not binding.library().ecg_has_avx2():
        pytest.skip("This processor has no AVX2")
    environment = os.environ | {"ECGCODEC_LIBRARY": str(binding.library_path(variant))}
    done = subprocess.run([sys.executable, test_frozen.__file__], env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    assert json.loads(done.stdout) == test_frozen.expected("samples")


def test_arm(tmp_path, monkeypatch):
    compiler, emulator = map(shutil.which, ("aarch64-linux-gnu-gcc", "qemu-aarch64-static"))
    if not (compiler and emulator):
        pytest.skip("aarch64-linux-gnu-gcc or qemu-aarch64-static is not on PATH")
    sources = [Path(__file__).with_name("decode_block.c"), *build.compile_objects([compiler], [], tmp_path)]
    program = tmp_path / "decode_block"
    subprocess.run(
        [compiler, *build.FLAGS, f"-I{build.SOURCES}", "-static", *sources, "-lm", "-o", program], check=True
    )
    decoded = []
    with subprocess.Popen([emulator, program, NETWORK], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as arm:

        def decode_on_arm(data, signals, frames, frame_rate, tables, model, words):
            request = struct.pack("<4qd", len(data), signals.size, frames, words.size, frame_rate)
            arm.stdin.write(request + data + signals.tobytes())
            arm.stdin.flush()
            decoded.append(struct.unpack("<q", arm.stdout.read(8))[0])
            words.flat = np.frombuffer(arm.stdout.read(words.nbytes), "<i4")
            return decoded[-1]

        monkeypatch.setattr(block, "_decode_block", decode_on_arm)
        assert test_frozen.all_hashes() == test_frozen.expected("samples")
    assert len(decoded) > 30
