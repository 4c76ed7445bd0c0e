"""A phantom is reconstructed from a fifth of its k-space, as eight coils on four ranks measure it.

It is solved twice: for few wavelet coefficients, and for the least total variation. A is never
stored. Each rank reads the sensitivities of its own two coils, and no others.
"""

from typing import Any

import numpy as np
import pywt
import skimage.data
import skimage.transform
from solver import psnr, show, solve

SIDE, COILS = 256, 8

rng, line = np.random.default_rng(1), np.linspace(-1, 1, SIDE)
phantom = skimage.transform.resize(skimage.data.shepp_logan_phantom(), (SIDE, SIDE))  # type: ignore[no-untyped-call, unused-ignore]
image = phantom * np.exp(1j * line)
offsets = (
    line[:, None] + 1j * line - 1.5 * np.exp(2j * np.pi * np.arange(COILS) / COILS)[:, None, None]
)
maps = np.exp(1j * np.angle(offsets)) / np.abs(offsets) ** 2
maps /= np.linalg.norm(maps, axis=0)

radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(SIDE)] * 2))
mask = rng.random((SIDE, SIDE)) < (0.09 / np.maximum(radius, 0.09)) ** 1.5
clean = np.fft.fft2(maps * image, norm="ortho")[:, mask]
noise = 0.01 * (rng.standard_normal(clean.shape) + 1j * rng.standard_normal(clean.shape))

arrays: dict[str, Any] = {f"coil{k}": own for k, own in enumerate(maps)}
members = (f"take(keep, {SIDE**2}) @ fft({SIDE}, {SIDE}) @ diag({name})" for name in arrays)
sensor = f"vstack({', '.join(members)})"
arrays |= {"b": (clean + noise).ravel(), "keep": np.flatnonzero(mask)}
flags = f"--algorithm auto --sigma {np.linalg.norm(noise):.4f} --tol 1e-4"
x = solve("mri", flags, 4, f"{sensor} @ wavelet(haar, 4, {SIDE}, {SIDE}).H", **arrays)
smooth = solve("mri-tv", f"{flags} --tv {SIDE},{SIDE}", 4, sensor, **arrays).reshape(SIDE, SIDE)

bands = pywt.coeffs_to_array(pywt.wavedecn(phantom, "haar", "periodization", 4))[1]
found = pywt.waverecn(pywt.array_to_coeffs(x.reshape(SIDE, SIDE), bands), "haar", "periodization")
filled = np.zeros_like(maps)
filled[:, mask] = clean + noise
plain = (maps.conj() * np.fft.ifft2(filled, norm="ortho")).sum(axis=0)

pictures = {"truth": image, f"samples, {mask.mean():.0%}": np.fft.fftshift(mask)}
answers = {"zeros for the rest": plain, "wavelets": found, "total variation": smooth}
for name, picture in answers.items():
    pictures[f"{name}, {psnr(picture, image):.1f} dB"] = picture
show(pictures, "mri")
