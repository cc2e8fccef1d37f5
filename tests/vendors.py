"""Writers of the cameras' own formats. Each takes (T, Z, C, H, W) counts, of 100 nm and 20 ms."""

import struct
import zlib

import numpy as np
import tifffile

INTERVAL = 0.02


def _header(size, fields):
    head = bytearray(size)
    for place, (form, *values) in fields.items():
        struct.pack_into(form, head, place, *values)
    return bytes(head)


def spe(path, *regions, version=3, stamps=("FrameTrackingNumber", "TimeStamp")):
    regions = [region[:, 0, 0].astype("<u2") for region in regions]
    count, height, width = regions[0].shape
    stamps = stamps if version == 3 else ()
    values = {"FrameTrackingNumber": 1, "TimeStamp": int(INTERVAL * 1e7)}
    body = b"".join(
        b"".join(region[t].tobytes() for region in regions)
        + np.array([t * values[name] for name in stamps], "<i8").tobytes()
        for t in range(count)
    )
    fields = {108: ("<h", 3), 1446: ("<i", count), 1992: ("<f", version)}
    if len(regions) == 1:
        fields |= {42: ("<H", width), 656: ("<H", height)}
    footer = ""
    if version == 3:
        fields[678] = ("<Q", 4100 + len(body))
        stride = len(body) // count
        blocks = "".join(
            f'<DataBlock type="Region" height="{len(one[0])}" width="{one.shape[2]}" '
            f'size="{one[0].nbytes}" stride="{one[0].nbytes}"/>'
            for one in regions
        )
        tags = "".join(f'<{name} type="Int64" resolution="10000000"/>' for name in stamps)
        footer = (
            '<SpeFormat xmlns="http://www.princetoninstruments.com/spe/2009"><DataFormat>'
            f'<DataBlock type="Frame" count="{count}" size="{stride - 8 * len(stamps)}" '
            f'stride="{stride}" pixelFormat="MonochromeUnsigned16" metaFormat="1">{blocks}'
            f'</DataBlock></DataFormat><MetaFormat><MetaBlock id="1">{tags}</MetaBlock>'
            "</MetaFormat><Calibrations/></SpeFormat>"
        )
    path.write_bytes(_header(4100, fields) + body + footer.encode())


def dv(path, stack, order="<", sequence=2, visited=1, panels=0):
    """With `visited` or `panels`, so many positions take turns along the first axis."""
    count, planes, channels, height, width = stack.shape
    records = np.zeros((*stack.shape[:3], 14), order + "f4")
    turns = np.arange(count)[:, None, None]
    records[..., 3] = turns * INTERVAL / max(visited, panels)
    records[..., 4] = 50 * (turns % visited)
    records[..., 6] = np.arange(planes)[:, None] + 7
    turned = {0: (2, 0, 1), 1: (0, 1, 2), 2: (0, 2, 1), 4: (0, 2, 1)}[sequence]
    fields = {
        0: ("4i", width, height, count * planes * channels, 6), 40: ("3f", 0.1, 0.1, 0.3),
        92: ("ih", records.nbytes, -16224), 128: ("2h", 2, 12), 160: ("h", 100 * bool(panels)),
        180: ("Hh", count // max(panels, 1) % 2**16, sequence), 196: ("3h", channels, 520, 600),
        880: ("i", panels),
    }  # fmt: skip
    head = _header(1024, {at: (order + form, *rest) for at, (form, *rest) in fields.items()})
    pixels = stack.astype(order + "u2").transpose(*turned, 3, 4)
    path.write_bytes(head + records.transpose(*turned, 3).tobytes() + pixels.tobytes())


def sif(path, stack):
    """It was asked for 5 ms, and triggered more slowly."""
    count, _, _, height, width = stack.shape
    timing = ["0", "0.004", "0.005", "0.005", "1", "\0", "0.005", "1e-07", "0 1 50 0 0 0"]
    lines = [
        "Andor Technology Multi-Channel File", "65538 1",
        " ".join(["65547 0 0 1 1700000000 -60", *"\0" * 5, *timing, *"0" * 18]),
        "DU897", " 512 512 1", "x ", "65538 1", "-", "65538 \1 \0 \0 \0 0 0", "65539 0",
        *["0 1 0 0"] * 3, "0", "16", "16", "1", "x6", "Counts1",
        f"y65541 1 512 512 1 {count} 1 {stack.size} {height * width}",
        f"65538 1 {height} {width} 1 1 1 0",
        *(f"{round(t * INTERVAL * 1e6):10}" for t in range(count)), "0", "",
    ]  # fmt: skip
    path.write_bytes("\n".join(lines).encode() + stack.astype("<f4").tobytes())


def lif(path, *stacks):
    """A stack with a further axis after T has tiles. Images are called s0, s1 and so on."""
    kinds = {"T": (4, INTERVAL), "M": (10, 1), "Z": (3, 3e-7), "Y": (2, 1e-7), "X": (1, 1e-7)}
    elements = []
    blocks = []
    for n, stack in enumerate(np.array(one, "<u2", order="C") for one in stacks):
        names = "TMZCYX" if stack.ndim == 6 else "TZCYX"
        dimensions = "".join(
            f'<DimensionDescription DimID="{kinds[name][0]}" NumberOfElements="{size}" Origin="0" '
            f'Length="{(size - 1) * kinds[name][1]}" Unit="" BytesInc="{step}" BitInc="0"/>'
            for name, size, step in zip(names, stack.shape, stack.strides, strict=True)
            if name != "C" and size > 1
        )
        channels = "".join(
            '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="1" '
            'NameOfMeasuredQuantity="" Unit="" LUTName="" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{c * stack.strides[-3]}"/>'
            for c in range(stack.shape[-3])
        )
        elements.append(
            f'<Element Name="s{n}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{stack.nbytes}" MemoryBlockID="b{n}"/></Element>'
        )
        start = struct.pack("<IIBQBI", 0x70, 18, 0x2A, stack.nbytes, 0x2A, 2)
        blocks.append(start + f"b{n}".encode("utf-16-le") + stack.tobytes())
    text = (
        '<LMSDataContainerHeader Version="2"><Element Name="p"><Data><Experiment/></Data>'
        f"<Children>{''.join(elements)}</Children></Element></LMSDataContainerHeader>"
    )
    start = struct.pack("<IIBI", 0x70, 2 * len(text) + 5, 0x2A, len(text))
    path.write_bytes(start + text.encode("utf-16-le") + b"".join(blocks))


def _variant(name, value):
    """ND2's encoding of nested values."""
    label = f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        inner = b"".join(_variant(*pair) for pair in value.items())
        sizes = struct.pack("<IQ", len(value), 14 + len(label) + len(inner))
        code = 11
        content = sizes + inner + b"\0" * 8 * len(value)
    elif isinstance(value, str):
        code = 8
        content = f"{value}\0".encode("utf-16-le")
    else:
        code, form = {bool: (1, "?"), int: (3, "I"), float: (6, "d")}[type(value)]
        content = struct.pack("<" + form, value)
    return struct.pack("BB", code, len(label) // 2) + label + content


def nd2(path, stack, loop=True, packed=False):
    """It was asked for 1 ms. Its frames' size comes before them, unlike that of the public file."""
    count, _, channels, height, width = stack.shape
    planes = {
        f"a{c}": {
            "uiCompCount": 1, "uiColor": 0, "sDescription": f"dye {c}", "uiModalityMask": 1,
            "uiSampleIndex": 0, "pFluorescentProbe": {"m_sName": ""},
        }
        for c in range(channels)
    }  # fmt: skip
    picture = dict.fromkeys(["dXPos", "dYPos", "dZPos", "dTimeMSec"], 0.0) | {
        "dCalibration": 0.1, "dAspect": 1.0, "bCalibrated": True, "dObjectiveNA": 1.4,
        "dTimeAbsolute": 2.46e6,
        "sPicturePlanes": {
            "uiCount": channels, "uiCompCount": channels, "uiSampleCount": 1,
            "sSampleSetting": {}, "sPlaneNew": planes,
        },
    }  # fmt: skip
    attributes = {
        "uiWidth": width, "uiWidthBytes": 2 * width * channels, "uiHeight": height,
        "uiComp": channels, "uiBpcInMemory": 16, "uiBpcSignificant": 16, "ePixelType": 1,
        "uiSequenceCount": count, "eCompression": 2 - 2 * packed, "dCompressionParam": 0.0,
    }  # fmt: skip
    still = ["dStart", "dDuration", "dAvgPeriodDiff", "dMaxPeriodDiff", "dMinPeriodDiff"]
    asked = dict.fromkeys(still, 0.0) | {"uiCount": count, "dPeriod": 1.0}
    chunks = {
        "ImageAttributesLV": _variant("SLxImageAttributes", attributes),
        "ImageMetadataSeqLV|0": _variant("SLxPictureMetadata", picture),
    }
    if loop:
        chunks["ImageMetadataLV"] = _variant("SLxExperiment", {"eType": 1, "uLoopPars": asked})
    times = 1000 * INTERVAL * np.arange(count) + 400
    for t, frame in enumerate(stack[:, 0].astype("<u2")):
        pixels = frame.transpose(1, 2, 0).tobytes()
        chunks[f"ImageDataSeq|{t}"] = times[t].tobytes() + (
            zlib.compress(pixels) if packed else pixels
        )
    chunks["CustomData|AcqTimesCache"] = times.tobytes()
    with path.open("wb") as file:

        def put(name, data, room=4072):
            place = file.seek(-file.tell() % 4096, 1)
            file.write(struct.pack("<IIQ", 0x0ABECEDA, room, len(data)))
            file.write(f"{name}!".encode().ljust(room, b"\0") + data)
            return f"{name}!".encode() + struct.pack("<QQ", place, len(data))

        put("ND2 FILE SIGNATURE CHUNK NAME01", b"Ver3.0".ljust(64, b"\0"), 32)
        index = b"".join([put(*chunk) for chunk in chunks.items()])
        place = struct.pack("<Q", file.tell() + -file.tell() % 4096)
        put("ND2 FILEMAP SIGNATURE NAME 0001", index + b"ND2 CHUNK MAP SIGNATURE 0000001!" + place)


def lsm(path, stack):
    """Of one channel, with a thumbnail after each plane."""
    count, planes, height, width = stack.shape
    fields = {
        0: ("<Ii", 50350412, 512), 8: ("<6i", width, height, planes, 1, count, 2),
        40: ("<3d", 1e-7, 1e-7, 2.5e-7), 88: ("<H", 6),
    }  # fmt: skip
    tags = [(34412, "B", 512, _header(512, fields), True)]
    with tifffile.TiffWriter(path) as file:
        for n, plane in enumerate(stack.reshape(-1, height, width).astype("u2")):
            file.write(plane, metadata=None, extratags=[] if n else tags)
            file.write(plane[::4, ::4], metadata=None, subfiletype=1)


def stk(path, stack):
    count, _, _, height, width = stack.shape
    milliseconds = (86_399_900 + np.arange(count) * round(1000 * INTERVAL)) % 86_400_000
    times = np.array([[0, 1, 2460000, time, 2460000, time] for time in milliseconds], "<u4")
    after = 8 + 2 * stack.size
    extra = struct.pack("<3I4s8I", 1, 10, 3, b"um", 3, 1, 4, after, 5, after, 6, after + 8)
    tags = {
        256: (3, 1, width), 257: (3, 1, height), 258: (3, 1, 16), 262: (3, 1, 1), 273: (4, 1, 8),
        278: (3, 1, height), 279: (4, 1, 2 * height * width), 33628: (4, 4, after + 16),
        33629: (5, count, after + len(extra)),
    }  # fmt: skip
    entries = b"".join(struct.pack("<2H2I", code, *rest) for code, rest in tags.items())
    body = stack.astype("<u2").tobytes() + extra + times.tobytes()
    start = struct.pack("<2sHI", b"II", 42, 8 + len(body))
    end = struct.pack("<H", len(tags))
    path.write_bytes(start + body + end + entries + bytes(4))


def scanimage_pages(path, pages, settings, first=1):
    text = "".join(f"SI.{name} = {value}\n" for name, value in settings.items())
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        for page in pages:
            file.write(page, software=text, description=f"frameNumbers = {first}", metadata=None)


def scanimage(path, stack):
    """A fast stack, with one frame in which the focus flies back."""
    _, planes, channels = stack.shape[:3]
    volume = np.concatenate([stack, stack[:, :1] * 0], 1) if planes > 1 else stack
    settings = {
        "hChannels.channelSave": list(range(1, channels + 1)), "hFastZ.enable": "true",
        "hRoiManager.scanFramePeriod": INTERVAL / volume.shape[1],
        "hStackManager.enable": str(planes > 1).lower(), "hStackManager.actualNumSlices": 3,
        "hStackManager.framesPerSlice": 1, "hStackManager.numFramesPerVolume": planes,
        "hStackManager.numFramesPerVolumeWithFlyback": volume.shape[1],
    }  # fmt: skip
    scanimage_pages(path, volume.reshape(-1, *stack.shape[3:]), settings)
