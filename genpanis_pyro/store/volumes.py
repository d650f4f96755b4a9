"""Write a volume for other programs: ParaView's .vti, a TIFF stack, and an STL surface."""

import base64
import struct
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ..io.images.labels import even_greys
from ..media.surfaces import watertight_surface
from .atomic import atomic_file

VTK_KINDS = {"u": "UInt", "i": "Int", "f": "Float"}
BLOCK_BYTES = 2**20  # which VTK unpacks one at a time
STL_HEADER = b"Voxel surface from genpanis".ljust(80)  # "solid" in front would mark a text file
TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def write_vtk(
    path: str | Path,
    extent: Sequence[float],
    cells: Mapping[str, np.ndarray],
    nodes: Mapping[str, np.ndarray],
) -> None:
    """Save named arrays [iz, iy, ix] as VTK's ImageData. `nodes` are one longer along each axis.

    `extent` is xmin, xmax, ymin, ymax, zmin, zmax.
    """
    shapes = {values.shape for values in cells.values()}
    shapes |= {tuple(n - 1 for n in values.shape) for values in nodes.values()}
    if len(shapes) != 1 or len(shape := next(iter(shapes))) != 3:
        raise ValueError(f"The arrays must share one grid of three axes, and not {sorted(shapes)}.")
    low, high = np.array(extent, float).reshape(3, 2).T
    origin, spacing = (" ".join(map(repr, v.tolist())) for v in (low, (high - low) / shape[::-1]))
    whole = " ".join(f"0 {n}" for n in shape[::-1])
    with atomic_file(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
        file.write(
            '<?xml version="1.0"?>\n'
            '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
            f'<ImageData WholeExtent="{whole}" Origin="{origin}" Spacing="{spacing}">\n'
            f'<Piece Extent="{whole}">\n'
        )
        for tag, arrays in (("PointData", nodes), ("CellData", cells)):
            shown = f" Scalars={quoteattr(next(iter(arrays)))}" if arrays else ""
            file.write(f"<{tag}{shown}>\n")
            file.writelines(_data_array(name, values) for name, values in arrays.items())
            file.write(f"</{tag}>\n")
        file.write("</Piece>\n</ImageData>\n</VTKFile>\n")


def write_tiff(path: str | Path, phase: np.ndarray, phases: int, sides: Sequence[float]) -> None:
    """Save a volume's phase numbers as even greys, in ImageJ's TIFF, with a voxel's `sides`.

    Those run along x, y and z. Page k is iz = k, with the highest y at its top.
    """
    import tifffile

    greys = even_greys(phases)[np.asarray(phase).astype(np.uint8, copy=False)]
    with atomic_file(path) as temporary:
        tifffile.imwrite(
            temporary,
            greys[:, ::-1, :, None],  # or an axis of 1, 3 or 4 could be taken for a pixel's samples
            imagej=True,
            compression="zlib",
            resolution=(1 / sides[0], 1 / sides[1]),
            metadata={"axes": "ZYXS", "spacing": sides[2], "unit": "unit"},
        )


def write_stl(path: str | Path, solid: np.ndarray, sides: Sequence[float]) -> None:
    """Save the watertight surface of the true voxels as binary STL. `sides` run along x, y and z.

    It is measured from the box's lowest corner, since STL's float32 cannot hold map coordinates.
    """
    corners = watertight_surface(solid) * np.array(sides)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    triangles = np.zeros(len(corners), TRIANGLE)
    triangles["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    triangles["corners"] = corners
    with atomic_file(path) as temporary:
        temporary.write_bytes(STL_HEADER + struct.pack("<I", len(corners)) + triangles.tobytes())


def _data_array(name: str, values: np.ndarray) -> str:
    """The sizes of the compressed blocks, and then the blocks, each in base 64 by itself."""
    narrowest = np.float32 if values.dtype.kind == "f" else np.int8  # VTK lacks float16 and bool
    dtype = values.dtype if values.dtype.kind == "u" else np.promote_types(values.dtype, narrowest)
    data = np.ascontiguousarray(values, dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data
    blocks = [zlib.compress(data[k : k + BLOCK_BYTES], 1) for k in range(0, len(data), BLOCK_BYTES)]
    sizes = len(blocks), BLOCK_BYTES, len(data) % BLOCK_BYTES, *map(len, blocks)
    parts = struct.pack(f"<{len(sizes)}Q", *sizes), b"".join(blocks)
    text = b"".join(map(base64.b64encode, parts)).decode()
    kind = f"{VTK_KINDS[dtype.kind]}{8 * dtype.itemsize}"
    return f'<DataArray type="{kind}" Name={quoteattr(name)} format="binary">{text}</DataArray>\n'
