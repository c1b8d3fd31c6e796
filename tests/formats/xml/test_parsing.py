import re

import numpy as np
import pytest
from hospital_checks import read_back
from hypothesis import given
from hypothesis import strategies as st
from synthetic_hospital import aecg, made_up_rows, muse, sierra

from ecgcodec import DataError

ROWS = made_up_rows(12, 0.5)
TEXTS = {"muse": muse(ROWS[:8]), "sierra": sierra(ROWS), "aecg": aecg(ROWS)}


def undeclared(text):
    return re.sub(r"<\?xml.*\n|<!DOCTYPE.*\n", "", text)


def with_prefix(text):
    return re.sub(r"<(/?)(?=\w)", r"<\1v3:", undeclared(text))


SPELLINGS = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "UTF-8 mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 against the declaration": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Shift JIS": lambda text: text.replace("\u00c5", "").replace("MADE-UP", "\u5c71\u8868").encode("shift_jis"),
    "blank lines first": lambda text: "\n\n" + text,
    "zeros last": lambda text: text + "\0\0\x1a",
    "a bare ampersand and a control character": lambda text: text.replace("MADE-UP", "A & E \x0b&nbsp;"),
    "one line": lambda text: text.replace("\n", " "),
    "line ends as references": lambda text: re.sub(r"(?<=[\w+/])\n", "&#xD;\n", text),
    "CDATA": lambda text: re.sub(r"(<(?:WaveFormData|digits|parsedw[^>]*)>)([^<]*)", r"\1<![CDATA[\2]]>", text),
    "a namespace prefix": with_prefix,
    "a long comment first": lambda text: f"<!-- {'<b> ' * 5000} -->" + undeclared(text),
}


@pytest.mark.parametrize("format", TEXTS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_spelling_of_the_text_changes_no_sample_and_leaves_none_in_the_envelope(format, spelling):
    record, plain = read_back(SPELLINGS[spelling](TEXTS[format])), read_back(TEXTS[format])
    assert record.header == plain.header
    assert np.array_equal(record.digital, plain.digital)
    assert record.origin.envelope.count(b'"runs"') == plain.origin.envelope.count(b'"runs"')


@given(st.integers(1, 200), st.sampled_from(["", "\n", "\r\n    ", " ", "\n\n\t"]), st.integers(0, 3000))
def test_base64_comes_back_however_it_is_broken_into_lines(width, gap, extra_break):
    head, mark, rest = muse(ROWS[:2], medians=False, width=width, gap=gap).partition("<WaveFormData>")
    at = extra_break % rest.index("<")
    assert np.array_equal(read_back(head + mark + rest[:at] + "\n " + rest[at:]).digital.T, ROWS[:2])


@given(
    st.lists(
        st.tuples(
            st.integers(-(2**31) + 1, 2**31 - 1),
            st.sampled_from(["{}"] * 9 + ["{:+}", "{:03}"]),
            st.text(" \t\n", min_size=1),
        ),
        min_size=1,
    )
)
def test_integers_come_back_however_they_are_spelt(cells):
    digits = "".join(spelling.format(value) + gap for value, spelling, gap in cells)
    text = re.sub("<digits>[^<]*", lambda _: "<digits>" + digits, aecg(ROWS[:1]), count=1)
    assert read_back(text).digital[:, 0].tolist() == [value for value, _, _ in cells]


def test_an_internal_dtd_is_passed_over():
    declarations = "<!ELEMENT Waveform ANY>\n" * 500
    text = TEXTS["muse"].replace('SYSTEM "restecg.dtd"', f"[{declarations}]")
    assert np.array_equal(read_back(text).digital.T, ROWS[:8])


@pytest.mark.parametrize(
    "entities",
    [
        '<!ENTITY e0 "x">' + "".join(f'<!ENTITY e{at + 1} "{f"&e{at};" * 10}">' for at in range(12)),
        '<!ENTITY e12 SYSTEM "other.txt">',
        '<!ENTITY % e12 SYSTEM "other.dtd">%e12;',
    ],
)
def test_entities_are_refused(entities):
    with pytest.raises(DataError, match="declares the XML entity"):
        read_back(TEXTS["muse"].replace('SYSTEM "restecg.dtd"', f"[{entities}]").replace("MADE-UP", "&e12;"))


def test_deep_nesting_is_refused():
    with pytest.raises(DataError, match="100 deep"):
        read_back("<RestingECG>" + "<a>" * 100_000)


@pytest.mark.parametrize(
    ("format", "part"), [("muse", "WaveFormData"), ("sierra", "parsedwaveforms"), ("aecg", "digits")]
)
def test_a_cut_file_names_the_element(format, part):
    text = TEXTS[format]
    with pytest.raises(DataError, match=rf"cut short at line \d+, inside .*/{part}\."):
        read_back(text[: text.index(f"</{part}>") - 20])


def test_utf16_that_is_cut_inside_a_character_is_named():
    with pytest.raises(DataError, match="cut short"):
        read_back(TEXTS["sierra"].encode("utf-16")[:9001])
