"""The surface of a set of voxels, as the square faces between them and the rest."""

import numpy as np

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])  # anticlockwise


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
