"""Small ND2, LIF and CZI files, laid out by their formats, for the real libraries to read."""

import struct
import zlib
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

_ND2_END = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_ND2_BLOCK = 4096


def _variant(name, value):
    """Return an entry of Nikon's metadata: a type, a name in UTF-16 and a value."""
    label = f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else [("", item) for item in value]
        body = b"".join(_variant(*item) for item in items)
        kind = 11
        data = struct.pack("<IQ", len(value), 14 + len(label) + len(body)) + body
        data += bytes(8 * len(value))
    elif isinstance(value, str):
        kind, data = 8, f"{value}\0".encode("utf-16-le")
    else:
        kind, code = {bool: (1, "?"), int: (3, "I"), float: (6, "d")}[type(value)]
        data = struct.pack(f"<{code}", value)
    return bytes([kind, len(label) // 2]) + label + data


def _loops(axes, sizes, step, period):
    count = sizes[0]
    points = [
        {"dPosX": 100.0 * n, "dPosY": 0.0, "dPosName": f"well {n}"}
        for n in range(count * (axes[0] == "P"))
    ]
    kind, parameters = {
        "T": (1, {"dStart": 0.0, "dPeriod": period, "dDuration": 0.0}),
        "P": (2, {"Points": points}),
        "Z": (4, {"dZStep": step}),
    }[axes[0]]
    loop = {"eType": kind, "uLoopPars": {"uiCount": count, **parameters}}
    inner = {"ppNextLevelEx": [_loops(axes[1:], sizes[1:], step, period)]} if axes[1:] else {}
    return loop | inner


def write_nd2(
    path, values, loops, names=("DIA",), ms=None, pixel=0.5, planned=None, zipped=False, **claims
):
    """Write values whose axes are the `loops`, then y, x and a pixel's components."""
    height, width, components = values.shape[-3:]
    frames = list(values.reshape(-1, height, width * components))
    rows = [np.pad(x.view("u1"), ((0, 0), (0, -x[0].nbytes % 4))) for x in frames]
    attributes = {
        "uiWidth": width,
        "uiWidthBytes": rows[0].shape[1],
        "uiHeight": height,
        "uiComp": components,
        "uiBpcInMemory": 8 * values.itemsize,
        "uiBpcSignificant": 12 if values.itemsize == 2 else 8 * values.itemsize,
        "uiSequenceCount": len(frames),
        "eCompression": 0 if zipped else 2,
    }
    planes = {
        f"a{n}": {"sDescription": name, "uiCompCount": components // len(names)}
        for n, name in enumerate(names)
    }
    for plane in planes.values():
        plane["pFluorescentProbe"] = {"m_sName": "dye"}
    picture = {
        "bCalibrated": bool(pixel),
        "dCalibration": pixel or 1.0,
        "sPicturePlanes": {"uiCount": len(names), "sPlaneNew": planes},
    }
    experiment = _loops(loops, planned or values.shape, 2.0, 250.0)
    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", attributes | claims),
        b"ImageMetadataLV!": _variant("SLxExperiment", experiment),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
    }
    for number, row in enumerate(rows):
        data = zlib.compress(row.tobytes()) if zipped else row.tobytes()
        chunks[b"ImageDataSeq|%d!" % number] = bytes(8) + data
    if ms is not None:
        chunks[b"CustomData|AcqTimesCache!"] = np.asarray(ms, "<f8").tobytes()

    def chunk(name, data):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data

    file, listing = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, data in chunks.items():
        file += bytes(-len(file) % _ND2_BLOCK)
        listing += name + struct.pack("<QQ", len(file), len(data))
        file += chunk(name.ljust(_ND2_BLOCK - 24, b"\0"), data)
    listing += _ND2_END + struct.pack("<Q", len(file))
    path.write_bytes(file + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", listing))
    return path


_LIF_AXES = {"X": (1, 0.5e-6), "Y": (2, 0.25e-6), "Z": (3, -2e-6), "T": (4, 0.25)}
_LIF_AXES |= {"W": (5, 1e-8), "P": (10, 1)}


def _add(parent, tag, **attributes):
    return SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})


def lif_image(name, values, axes, seconds=None, dyes=(), width=None, **claims):
    """Return an image for `write_lif`. C is for channels, and S for blue, green and red."""
    element = Element("Element", Name=name)
    image = _add(_add(element, "Data"), "Image")
    description = _add(image, "ImageDescription")
    channels, dimensions = _add(description, "Channels"), _add(description, "Dimensions")
    values = np.ascontiguousarray(values)
    sizes = dict(zip(axes, values.shape, strict=True)) | ({"X": width} if width else {}) | claims
    strides = dict(zip(axes, values.strides, strict=True))
    along = "S" if "S" in axes else "C"
    for number in range(sizes.get(along, 1)):
        channel = _add(
            channels,
            "ChannelDescription",
            DataType=int(values.dtype.kind == "f"),
            ChannelTag=3 - number if along == "S" else 0,
            Resolution=12 if values.itemsize == 2 else 8 * values.itemsize,
            LUTName=["Green", "Red", "Blue"][number],
            BytesInc=number * strides.get(along, 0),
            **dict.fromkeys(["Min", "Max", "IsLUTInverted", "BitInc"], 0),
            **dict.fromkeys(["NameOfMeasuredQuantity", "Unit"], ""),
        )
        for dye in dyes[number : number + 1]:
            entry = _add(channel, "ChannelProperty")
            _add(entry, "Key").text, _add(entry, "Value").text = "DyeName", f"Leica/{dye}"
    for letter in sorted(sizes.keys() & _LIF_AXES.keys()):
        number, step = _LIF_AXES[letter]
        _add(
            dimensions,
            "DimensionDescription",
            DimID=number,
            NumberOfElements=sizes[letter],
            Origin=0,
            Length=step * (sizes[letter] - 1),
            Unit={"T": "s", "P": ""}.get(letter, "m"),
            BytesInc=strides[letter],
            BitInc=0,
        )
    if seconds is not None:
        ticks = [133 * 10**15 + round(1e7 * second) for second in np.ravel(seconds)]
        _add(image, "TimeStampList").text = " ".join(f"{tick:x}" for tick in ticks)
    return element, values.tobytes()


def write_lif(path, *images):
    root = Element("LMSDataContainerHeader", Version="2")
    children, blocks = _add(_add(root, "Element", Name="project"), "Children"), b""
    for number, (element, data) in enumerate(images):
        name = f"MemBlock_{number}"
        _add(element, "Memory", Size=len(data), MemoryBlockID=name)
        children.append(element)
        blocks += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(name), 42, len(data), 42, len(name))
        blocks += name.encode("utf-16-le") + data
    xml = tostring(root, "unicode").encode("utf-16-le")
    path.write_bytes(struct.pack("<IIBI", 0x70, len(xml) + 5, 42, len(xml) // 2) + xml + blocks)
    return path


def write_czi(path, values, axes, names=None, skipped=(), compression=None):
    """Write values with these axes, then y, x and a pixel's samples. M is for tiles along x."""
    from pylibCZIrw import czi

    with czi.create_czi(str(path), compression_options=compression) as file:
        for place in np.ndindex(values.shape[:-3]):
            at = dict(zip(axes, place, strict=True))
            scene, tile = at.pop("S", 0), at.pop("M", 0)
            if place not in skipped:
                corner = (1000 * scene + tile * values.shape[-2] - 7, 3)
                file.write(values[place], corner, at, scene=scene)
        scales = {"scale_x": 0.5e-6, "scale_y": 0.25e-6, "scale_z": 2e-6}
        file.write_metadata(channel_names=dict(enumerate(names or ())), **scales)
    return path


def _czi_segment(kind, data):
    taken = len(data) + -len(data) % 32
    return struct.pack("<16sqq", kind, taken, len(data)) + data.ljust(taken, b"\0")


def add_czi_stamps(path, seconds):
    """Attach the list of time stamps, as ZEN does."""
    file = bytearray(path.read_bytes())
    content = struct.pack(f"<ii{len(seconds)}d", 8 + 8 * len(seconds), len(seconds), *seconds)
    entry = struct.pack("<2s10xqi16x8s80s", b"A1", len(file), 0, b"CZTIMS", b"TimeStamps")
    file += _czi_segment(
        b"ZISRAWATTACH", struct.pack("<i12x128s112x", len(content), entry) + content
    )
    struct.pack_into("<q", file, 104, len(file))
    path.write_bytes(file + _czi_segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry))


def add_czi_metadata(path, old, new):
    """Change the document's XML, which the library's writer keeps to a few entries."""
    file = bytearray(path.read_bytes())
    start = struct.unpack_from("<q", file, 92)[0] + 32
    xml = file[start + 256 :][: struct.unpack_from("<i", file, start)[0]].decode()
    changed = xml.replace(old, new).encode()
    struct.pack_into("<q", file, 92, len(file))
    path.write_bytes(
        file + _czi_segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(changed)) + changed)
    )


def add_czi_dates(path, dates):
    """Give each subblock in turn an AcquisitionTime, in place of the tags that it has."""
    file, start = bytearray(path.read_bytes()), 0
    for date in dates:
        start = file.index(b"<METADATA>", start + 1)
        room = file.index(b"</METADATA>", start) - start
        tags = f"<METADATA><Tags><AcquisitionTime>{date}</AcquisitionTime></Tags>".encode()
        assert len(tags) <= room
        file[start : start + room] = tags.ljust(room)
    path.write_bytes(file)
