"""Writers of the multi-file TIFF sets that microscopes make."""

import json
import struct
import uuid

import tifffile


def ome_set(folder, frames, per_file, companion=False):
    """Gives the paths of the parts."""
    count, height, width = frames.shape
    starts = range(0, count, per_file)
    paths = [folder / f"set_{n}.ome.tif" for n in range(len(starts))]
    ids = [uuid.UUID(int=n + 1).urn for n in range(len(starts))]
    entries = "".join(
        f'<TiffData FirstT="{start}" IFD="0" PlaneCount="{min(per_file, count - start)}">'
        f'<UUID FileName="{path.name}">{urn}</UUID></TiffData>'
        for start, path, urn in zip(starts, paths, ids, strict=True)
    )
    image = (
        f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" '
        f'SizeX="{width}" SizeY="{height}" SizeZ="1" SizeC="1" SizeT="{count}">'
        f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{entries}</Pixels></Image>'
    )

    def document(urn, body):
        schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
        return f'<?xml version="1.0"?><OME xmlns="{schema}" UUID="{urn}">{body}</OME>'

    if companion:
        (folder / "set.companion.ome").write_text(document(uuid.UUID(int=0).urn, image))
        image = f'<BinaryOnly MetadataFile="set.companion.ome" UUID="{uuid.UUID(int=0).urn}"/>'
    for start, path, urn in zip(starts, paths, ids, strict=True):
        part = frames[start : start + per_file]
        tifffile.imwrite(path, part, description=document(urn, image), metadata=None)
    return paths


def micromanager_set(folder, frames, per_file, position=None):
    """Micro-Manager's image stack files: a header, an index map, and 13 tags to a page."""
    count, height, width = frames.shape
    summary = json.dumps(
        {"MicroManagerVersion": "2.0", "Prefix": "run", "Frames": count, "PixelSize_um": 0.1}
    ).encode()
    summary += b" " * (len(summary) % 2)
    paths = []
    for n, start in enumerate(range(0, count, per_file)):
        times = range(start, min(start + per_file, count))
        first = 40 + len(summary) + 8 + 20 * len(times)
        size = 162 + frames[0].nbytes + 40
        content = struct.pack("<2sHI", b"II", 42, first)
        content += struct.pack(
            "<8I", 54773648, 40 + len(summary), 483765892, 0, 99384722, 0, 2355492, len(summary)
        )
        content += summary + struct.pack("<2I", 3453623, len(times))
        content += b"".join(
            struct.pack("<5I", 0, 0, t, position or 0, first + (t - start) * size) for t in times
        )
        for t in times:
            pixels = len(content) + 162
            after = pixels + frames[t].nbytes
            tags = [
                (256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1),
                (262, 3, 1, 1), (273, 4, 1, pixels), (277, 3, 1, 1), (278, 3, 1, height),
                (279, 4, 1, frames[t].nbytes), (282, 5, 1, after), (283, 5, 1, after),
                (296, 3, 1, 1), (51123, 2, 32, after + 8),
            ]  # fmt: skip
            content += struct.pack("<H", 13) + b"".join(struct.pack("<2H2I", *tag) for tag in tags)
            content += struct.pack("<I", after + 40 if t < times[-1] else 0) + frames[t].tobytes()
            content += struct.pack("<2I", 1, 1) + b'{"ElapsedTime-ms": %11d}\0' % (20 * t)
        place = "" if position is None else f"_Pos{position}"
        paths.append(folder / f"run_MMStack{place}{f'_{n}' if n else ''}.ome.tif")
        paths[-1].write_bytes(content)
    return paths


def ndtiff_set(folder, frames, per_file):
    from ndstorage import NDTiffDataset

    dataset = NDTiffDataset(str(folder), summary_metadata={"PixelSize_um": 0.1}, writable=True)
    for time, frame in enumerate(frames):
        if time and time % per_file == 0:
            dataset.current_writer.has_space_to_write = lambda *_: False
        dataset.put_image({"time": time}, frame.copy(), {"time": time})
    dataset.finish()
    dataset.close()
    return sorted(folder.glob("*.tif"), key=lambda path: len(path.name))
