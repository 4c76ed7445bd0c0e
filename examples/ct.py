"""A phantom is reconstructed from 30 X-ray views, by the least total variation with x ≥ 0.

A is a sparse matrix, of which each of four ranks reads one block.
"""

import numpy as np
import scipy.sparse as sparse
import skimage.data
import skimage.transform
from solver import psnr, show, solve

SIDE, VIEWS = 256, 30
DETECTORS = 3 * SIDE // 2

phantom = skimage.transform.resize(skimage.data.shepp_logan_phantom(), (SIDE, SIDE))  # type: ignore[no-untyped-call, unused-ignore]
down, across = np.indices(phantom.shape).reshape(2, -1) - SIDE // 2
degrees = 180 * np.arange(VIEWS) / VIEWS

# In each view, a pixel is shared between the two detectors that are nearest to its shadow.
views = []
for angle in np.radians(degrees):
    shadow = across * np.cos(angle) - down * np.sin(angle) + DETECTORS // 2
    before = np.floor(shadow).astype(int)
    shares = np.r_[1 - (shadow - before), shadow - before]
    places = (np.r_[before, before + 1], np.tile(np.arange(phantom.size), 2))
    views.append(sparse.csr_matrix((shares, places), (DETECTORS, phantom.size)))
a = sparse.vstack(views).tocsc()

noise = 0.2 * np.random.default_rng(1).standard_normal(a.shape[0])
b = a @ phantom.ravel() + noise
flags = f"--tv {SIDE},{SIDE} --nonnegative --sigma {np.linalg.norm(noise):.4f} --tol 1e-3"
found = solve("ct", flags, 4, A=a, b=b).reshape(SIDE, SIDE)

sinogram = b.reshape(VIEWS, DETECTORS).T
plain = skimage.transform.iradon(sinogram, degrees, SIDE, circle=False)  # type: ignore[no-untyped-call, unused-ignore]
pictures = {"truth": phantom}
for name, picture in {"back-projection": plain, "total variation": found}.items():
    pictures[f"{name}, {psnr(picture, phantom):.1f} dB"] = picture
show(pictures, "ct")
