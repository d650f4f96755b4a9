"""The surface of a set of voxels, as the square faces between them and the rest."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])  # anticlockwise
HALVES = [[0, 1, 2], [0, 2, 3]]  # of a quad, wound as it is
BITS = 2 ** np.arange(8).reshape(2, 2, 2)
GAP = 0.01  # of a voxel's side, between two that touch only along an edge or at a corner


def voxel_faces(solid: np.ndarray, closed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Quads (face, 4, 3) and their outward normals (face, 3), of the true voxels [iz, iy, ix].

    Both are float32 in x, y, z, where a voxel's side is 1. Seen from outside, a quad's corners run
    anticlockwise. Unless it is `closed`, the surface has no faces on the sides of the box.
    """
    inside = np.asarray(solid, bool).T  # [ix, iy, iz]
    quads, normals = [], []
    for axis in range(3):
        ends = [(int(k == axis),) * 2 for k in range(3)]
        padded = np.pad(inside, ends, "constant" if closed else "edge")
        steps = np.diff(padded.view(np.int8), axis=axis)
        corners = np.zeros((4, 3), np.float32)
        corners[:, [(axis + 1) % 3, (axis + 2) % 3]] = (
            SQUARE  # these two and `axis` are right-handed
        )
        for sign in (1, -1):
            origins = np.argwhere(steps == -sign).astype(np.float32)
            quads.append(origins[:, None] + corners[::sign])
            normals.append(np.zeros_like(origins))
            normals[-1][:, axis] = sign
    return np.concatenate(quads), np.concatenate(normals)


def watertight_surface(solid: np.ndarray) -> np.ndarray:
    """Triangles (triangle, 3, 3) around the true voxels, of which exactly two meet at each edge.

    Where voxels touch only along an edge or at a corner, their plain faces would be pinched
    together. So the solid is shaved by half of `GAP`, which parts them, and wherever nothing was
    pinched, the corners are put back. The units are those of `voxel_faces`.
    """
    padded = np.pad(np.asarray(solid, bool), 1)
    # A thin cell lies between any two voxels. It is solid only if all that it touches are.
    touched = sliding_window_view(np.kron(padded, np.ones((2, 2, 2), bool)), (2, 2, 2))
    corners = voxel_faces(touched[1:-1, 1:-1, 1:-1].min((3, 4, 5)), closed=True)[0][:, HALVES]
    nodes, side = np.divmod(corners.reshape(-1, 3, 3).astype(int), 2)
    # Each node's eight voxels make a number. It is pinched if its solid or its void is in pieces.
    numbers = np.einsum("...ijk,ijk", sliding_window_view(padded, (2, 2, 2)), BITS)
    pieces = np.array([ndimage.label(number & BITS)[1] for number in range(256)])
    pinched = np.maximum(pieces, pieces[::-1])[numbers].T > 1
    corners = nodes + GAP * (side - 0.5) * pinched[*nodes.T].T[..., None]
    return corners[(corners != np.roll(corners, 1, 1)).any(2).all(1)]  # those with some area
