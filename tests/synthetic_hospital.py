"""Made-up files in the five hospital formats, written a value at a time and with none of ecgcodec's code.

Each function takes `rows`: (leads, samples) integers.
"""

import base64
import binascii
import struct
import textwrap
import zlib

import numpy as np
from synthetic import heartbeats

EIGHT = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
TWELVE = ("I", "II", "III", "aVR", "aVL", "aVF", *EIGHT[2:])
START = "2021-03-04T05:06:07"


def made_up_rows(leads=8, seconds=2.0, seed=0):
    """At about 5 uV a step. With 12 leads, the limb leads follow from I and II to within a step."""
    rows = np.rint(200 * heartbeats(seconds=seconds, leads=leads, seed=seed)[0]).astype(int).T
    if leads == 12:
        one, two = rows[:2]
        rows[2:6] = np.rint([two - one, -(one + two) / 2, one - two / 2, two - one / 2])
        rows[2:6, ::7] += 1
    return rows


def base64_lines(data, width=68, gap="\n"):
    text = base64.b64encode(data).decode()
    return gap.join(text[at : at + width] for at in range(0, len(text), width))


def int16(values):
    return struct.pack(f"<{len(values)}h", *values)


def muse(rows, *, medians=True, width=68, gap="\n"):
    def waveform(kind, rows):
        leads = "".join(
            f"""  <LeadData>
   <LeadByteCountTotal>{2 * len(row)}</LeadByteCountTotal>
   <LeadTimeOffset>0</LeadTimeOffset>
   <LeadSampleCountTotal>{len(row)}</LeadSampleCountTotal>
   <LeadAmplitudeUnitsPerBit>4.88</LeadAmplitudeUnitsPerBit>
   <LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>
   <LeadID>{name}</LeadID>
   <LeadOffsetFirstSample>0</LeadOffsetFirstSample>
   <FirstSampleBaseline>0</FirstSampleBaseline>
   <LeadSampleSize>2</LeadSampleSize>
   <LeadOff>FALSE</LeadOff>
   <LeadDataCRC32>{zlib.crc32(int16(row))}</LeadDataCRC32>
   <WaveFormData>
{base64_lines(int16(row), width, gap)}
   </WaveFormData>
  </LeadData>
"""
            for name, row in zip(EIGHT, rows, strict=False)
        )
        return f""" <Waveform>
  <WaveformType>{kind}</WaveformType>
  <SampleType>CONTINUOUS_SAMPLES</SampleType>
  <SampleBase>500</SampleBase>
  <SampleExponent>0</SampleExponent>
{leads} </Waveform>
"""

    return f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE RestingECG SYSTEM "restecg.dtd">
<RestingECG>
 <PatientDemographics><PatientID>MADE-UP-\u00c5</PatientID></PatientDemographics>
 <TestDemographics>
  <AcquisitionTime>05:06:07</AcquisitionTime>
  <AcquisitionDate>03-04-2021</AcquisitionDate>
 </TestDemographics>
{waveform("Median", [row[:150] for row in rows]) if medians else ""}{waveform("Rhythm", rows)}</RestingECG>
"""


def bits_to_bytes(bits, fill="0"):
    bits += fill * (-len(bits) % 8)
    return bytes(int(bits[at : at + 8], 2) for at in range(0, len(bits), 8))


def lzw(data, most_codes=1023):
    table, string, codes = {bytes([byte]): byte for byte in range(256)}, b"", []
    for byte in data:
        if string + bytes([byte]) not in table:
            codes.append(table[string])
            if len(table) < most_codes:
                table[string + bytes([byte])] = len(table)
            string = b""
        string += bytes([byte])
    return bits_to_bytes("".join(f"{code:010b}" for code in (*codes, table[string], 1023)))


def xli(row, most_codes=1023):
    row = list(map(int, row))
    bends = [2 * row[at] - row[at - 1] - row[at + 1] for at in range(1, len(row) - 1)]
    words = [word % 65536 for word in (*row[:2], *(bend + 64 for bend in bends[1:]), 0)]
    stream = lzw(bytes(word >> 8 for word in words) + bytes(word & 255 for word in words), most_codes)
    return struct.pack("<IhH", len(stream), 1, bends[0] % 65536) + stream


def limb_residuals(rows):
    one, two, three, right, left, foot = rows[:6]
    limbs = two - one - three, -((one + two) // 2) - right, (one - three) // 2 - left, (two + three) // 2 - foot
    return [one, two, *limbs, *rows[6:]]


def sierra(rows, *, version="1.04", coding="XLI", most_codes=1023):
    """Version 1.04 has four spare channels, as real carts write."""
    attributes = f'durationperchannel="{2 * len(rows[0])}" dataencoding="{"Plain" if coding == "Plain" else "Base64"}"'
    if coding == "XLI":
        attributes += ' compression="XLI"' if version != "1.03" else ' compressflag="True" compressmethod="XLI"'
        channels = [*limb_residuals(rows), *[0 * rows[0]] * (4 if version != "1.03" else 0)]
        content = base64_lines(b"".join(xli(row, most_codes) for row in channels), 76)
    elif coding == "Plain":
        content = "\n".join(textwrap.wrap(" ".join(map(str, np.ravel(rows)))))
    else:
        content = base64_lines(int16(np.ravel(rows)), 76)
    if version != "1.03":
        attributes += f' numberofleads="12" leadlabels="{" ".join(TWELVE)}" samplespersecond="500" resolution="5"'
    beats = "".join(
        f'<repbeat leadname="{name}"><waveform duration="200">{base64_lines(int16(row[:100]), 76)}</waveform></repbeat>'
        for name, row in zip(TWELVE[:2], rows, strict=False)
    )
    return f"""<?xml version="1.0"?>
<restingecgdata xmlns="http://www3.medical.philips.com">
 <documentinfo><documenttype>PhilipsECG</documenttype><documentversion>{version}</documentversion></documentinfo>
 <dataacquisition date="2021-03-04" time="05:06:07">
  <signalcharacteristics>
   <samplingrate>500</samplingrate>
   <signalresolution>5</signalresolution>
   <acquisitiontype>STD-12</acquisitiontype>
   <signaloffset>0</signaloffset>
   <numberchannelsallocated>12</numberchannelsallocated>
  </signalcharacteristics>
 </dataacquisition>
 <patient><patientid>MADE-UP</patientid></patient>
 <waveforms>
  <parsedwaveforms {attributes}>{content}</parsedwaveforms>
  <repbeats dataencoding="Base64">{beats}</repbeats>
 </waveforms>
</restingecgdata>
"""


def sequence_set(rows, names=TWELVE, head='value="20210304050607"', width=60):
    leads = "".join(
        f"""<component><sequence>
 <code code="MDC_ECG_LEAD_{name.upper()}"/>
 <value xsi:type="SLIST_PQ">
  <origin value="0" unit="uV"/>
  <scale value="2.5" unit="uV"/>
  <digits>{textwrap.fill(" ".join(map(str, row)), width, subsequent_indent="   ")}</digits>
 </value>
</sequence></component>
"""
        for name, row in zip(names, rows, strict=False)
    )
    return f"""<component><sequenceSet>
<component><sequence>
 <code code="TIME_{"RELATIVE" if "unit" in head else "ABSOLUTE"}"/>
 <value><head {head}/><increment value="0.002" unit="s"/></value>
</sequence></component>
{leads}</sequenceSet></component>
"""


def aecg(rows, sets=None):
    beat = sequence_set([row[:50] for row in rows[:2]], head='value="0" unit="s"')
    return f"""<!-- Made up. -->
<AnnotatedECG xmlns="urn:hl7-org:v3" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
<id root="1.2.3" extension="MADE-UP"/>
<effectiveTime><center value="20210304050600"/></effectiveTime>
<component><series>
<code code="RHYTHM"/>
<effectiveTime><low value="20210304050607"/></effectiveTime>
{sets or sequence_set(rows)}<derivation><derivedSeries><code code="REPRESENTATIVE_BEAT"/>
{beat}</derivedSeries></derivation>
</series></component>
</AnnotatedECG>
"""


def ishne(rows, *, declared=None, text=b"", step_nv=2500, rate=500):
    """`declared` is the header's count of samples, which by the standard is that of one lead."""
    count, spare = len(rows), [-9] * (12 - len(rows))
    declared = len(rows[0]) if declared is None else declared
    head = struct.pack("<4ih40s40s20s2h", len(text), declared, 522, 522 + len(text), 1, b"", b"", b"MADE-UP", 0, 0)
    head += int16([1, 1, 1970, 4, 3, 2021, 5, 3, 2021, 5, 6, 7, count])
    head += int16([*range(5, 5 + count), *spare, *[1] * count, *spare, *[step_nv] * count, *spare, 0])
    head += struct.pack("<40sh248x", b"digital", rate) + text
    return b"ISHNE1.0" + with_crc(head) + np.asarray(rows).T.astype("<i2").tobytes()


def with_crc(data):
    return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data


def default_code(value):
    if abs(value) <= 8:
        return "1" * abs(value) + "0" + ("" if value == 0 else "1" if value < 0 else "0")
    return f"1111111110{value % 256:08b}" if -128 <= value < 128 else f"1111111111{value % 65536:016b}"


# Prefix, bits of a value that follows, mode (0 switches tables), value.
OWN_TABLES = (
    [("0", 0, 1, 0), ("100", 0, 1, 1), ("101", 0, 1, -1), ("110", 6, 1, 0), ("1110", 16, 1, 0), ("1111", 0, 0, 2)],
    [("0", 16, 1, 0), ("1", 0, 0, 1)],
)


def own_code(value):
    small = {0: "0", 1: "100", -1: "101"}
    return small.get(value) or (f"110{value % 64:06b}" if -32 <= value < 32 else f"1110{value % 65536:016b}")


def switching_code(value):
    return own_code(value) if abs(value) < 4 else f"11110{value % 65536:016b}1"


def scp(rows, *, code=default_code, order=2, fill="0", beat=None, zones=(), firsts=None, step_nv=5000, bimodal=0):
    """With a `beat`, (leads, samples) at 5 uV whose fiducial is its 20th sample, `rows` are residuals in `zones`."""

    def waveforms(rows, step_nv, mode):
        streams = []
        for row in rows:
            values = [(int(value) + 32768) % 65536 - 32768 for value in (*row[:order], *np.diff(row, order))]
            streams.append(bits_to_bytes("".join(map(code, values)), fill) if code else int16(values))
        sizes = (len(stream) % 65536 for stream in streams)
        return struct.pack(f"<HHBB{len(rows)}H", step_nv, 2000, order, mode, *sizes) + b"".join(streams)

    def table(codes):
        return struct.pack("<H", len(codes)) + b"".join(
            struct.pack("<BBBhI", len(prefix), len(prefix) + extra, mode, value, int(prefix[::-1], 2))
            for prefix, extra, mode, value in codes
        )

    def section(number, body):
        body += bytes(len(body) % 2)
        return with_crc(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, b"" if number else b"SCPECG") + body)

    device = bytes(8) + b"MADE\0\0" + bytes([20, 0xD0, 0, 0xF0, 0]) + bytes(16) + b"\1" + bytes(5)
    tags = {2: b"MADE-UP\0", 14: device, 25: struct.pack("<HBB", 2021, 3, 4), 26: bytes([5, 6, 7]), 255: b""}
    bodies = {1: b"".join(struct.pack("<BH", tag, len(value)) + value for tag, value in tags.items())}
    if code:
        bodies[2] = struct.pack("<H", 19999) if code is default_code else b"\2\0" + b"".join(map(table, OWN_TABLES))
    bodies[3] = bytes([len(rows), len(rows) << 3 | 4 | (beat is not None)]) + b"".join(
        struct.pack("<IIB", first, first + len(row) - 1, number)
        for number, (first, row) in enumerate(zip(firsts or [1] * len(rows), rows, strict=True), 1)
    )
    if beat is not None:
        bodies[4] = struct.pack("<HHH", 2 * len(beat[0]), 20, len(zones))
        bodies[4] += b"".join(struct.pack("<HIII", *zone) for zone in zones)
        bodies[4] += b"".join(struct.pack("<II", zone[2] - 5, zone[2] + 5) for zone in zones)
        bodies[5] = waveforms(beat, 5000, 0)
    bodies[6] = waveforms(rows, step_nv, bimodal)
    sections = {number: section(number, body) for number, body in bodies.items()}
    pointers, index = struct.pack("<HII", 0, 136, 7), 143
    for number in range(1, 12):
        size = len(sections.get(number, b""))
        pointers += struct.pack("<HII", number, size, index if size else 0)
        index += size
    return with_crc(struct.pack("<I", index - 1) + section(0, pointers) + b"".join(sections.values()))


def examples(seconds=2.0):
    """A file of each format by name: its bytes, its rows, and the microvolts in a step."""
    eight, twelve = made_up_rows(8, seconds), made_up_rows(12, seconds)
    return {
        "muse.xml": (muse(eight).encode("latin-1"), eight, 4.88),
        "sierra.xml": (sierra(twelve).replace("\n", "\r\n").encode("utf-16"), twelve, 5),
        "aecg.xml": (aecg(twelve).encode(), twelve, 2.5),
        "scp.scp": (scp(eight), eight, 5),
        "ishne.ecg": (ishne(twelve[:3]), twelve[:3], 2.5),
    }
