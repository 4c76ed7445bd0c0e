"""Problems whose answers have many nonzeros, or are degenerate. Each returns a `Problem`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sparse
import skimage.data
import skimage.transform
import transforms


def normal(rng: np.random.Generator, shape: Any, is_complex: bool) -> Any:
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


@dataclass
class Problem:
    a: Any
    b: Any
    weights: Any = None
    sigma: float = 0
    nonnegative: bool = False
    # If `a` is an expression, the arrays that it names.
    arrays: Any = None

    def with_noise(self, share: float) -> "Problem":
        """Adds noise of this share of ‖b‖₂, and makes its norm σ."""
        noise = normal(np.random.default_rng(2), self.b.shape, np.iscomplexobj(self.b))
        sigma = share * float(np.linalg.norm(self.b))
        return replace(self, b=self.b + sigma * noise / np.linalg.norm(noise), sigma=sigma)

    def save(self, path: Path) -> None:
        with h5py.File(path, "w") as file:
            file["b"] = self.b
            file.attrs.update(sigma=self.sigma, nonnegative=self.nonnegative)
            if self.weights is not None:
                file["weights"] = self.weights
            if isinstance(self.a, str):
                file.attrs["operator"] = self.a
                file.update(self.arrays)
            elif sparse.issparse(self.a):
                a, group = sparse.csc_matrix(self.a), file.create_group("A")
                group.update(data=a.data, indices=a.indices, indptr=a.indptr)
                group.attrs.update({"shape": a.shape, "encoding-type": "csc_matrix"})
            else:
                file["A"] = self.a


def picture(side: int) -> Any:
    """scikit-image's `camera`, with grey levels from 0 to 1."""
    whole = skimage.data.camera() / 255  # type: ignore[no-untyped-call, unused-ignore]
    return skimage.transform.resize(whole, (side, side))  # type: ignore[no-untyped-call, unused-ignore]


def sensed(sensor: str, arrays: dict[str, Any], image: Any, noise: float) -> Problem:
    """b is what the sensor makes of the picture, and x is its db4 wavelet coefficients."""
    b = transforms.evaluate(sensor, arrays) @ image.ravel()
    expression = f"{sensor} @ wavelet(db4, 3, {', '.join(map(str, image.shape))}).H"
    return Problem(expression, b, arrays=arrays).with_noise(noise)


def photo(side: int, noise: float) -> Problem:
    """40% of the DCT of the picture times random signs."""
    rng, n = np.random.default_rng(1), side * side
    signs, keep = rng.choice([-1.0, 1.0], (side, side)), rng.choice(n, 2 * n // 5, replace=False)
    sensor = f"take(keep, {n}) @ dct({side}, {side}) @ diag(signs)"
    return sensed(sensor, {"signs": signs, "keep": np.sort(keep)}, picture(side), noise)


def stored_photo(side: int, noise: float) -> Problem:
    problem = photo(side, noise)
    a, m = transforms.evaluate(problem.a, problem.arrays), problem.b.size
    return replace(problem, a=np.array([a.rmatvec(np.eye(1, m, i)[0]) for i in range(m)]))


def frequencies(side: int, dimensions: int = 2, core: float = 0.11) -> Any:
    """Indices into the FFT, each with probability (core/frequency)^1.5, or 1 within the core."""
    axes = np.meshgrid(*[np.fft.fftfreq(side)] * dimensions, sparse=True)
    radius = np.sqrt(sum(axis**2 for axis in axes))
    chance = (core / np.maximum(radius, core)) ** 1.5
    return np.flatnonzero(np.random.default_rng(1).random(chance.shape) < chance)


def with_phase(side: int) -> Any:
    ramp = np.linspace(0, 1, side)
    return picture(side) * np.exp(1j * np.pi * (ramp[:, None] + 0.5 * ramp))


def fourier(side: int) -> Problem:
    sensor = f"take(keep, {side * side}) @ fft({side}, {side})"
    return sensed(sensor, {"keep": frequencies(side)}, with_phase(side), 0.01)


def phantom(side: int) -> Any:
    """A cube that holds an ellipsoid with smaller ones inside, under a smooth shading and phase."""
    rng = np.random.default_rng(1)
    x, y, z = np.meshgrid(*[np.linspace(-1, 1, side)] * 3, indexing="ij", sparse=True)

    def ellipsoid(centre: Any, radii: Any) -> Any:
        terms = zip((x, y, z), centre, radii, strict=True)
        return sum(((axis - middle) / radius) ** 2 for axis, middle, radius in terms) < 1

    density = 0.6 * ellipsoid((0, 0, 0), (0.9, 0.75, 0.8))
    for _ in range(12):
        inner = ellipsoid(rng.uniform(-0.3, 0.3, 3), rng.uniform(0.05, 0.3, 3))
        density[inner] = rng.uniform(0.1, 1)
    shading = 0.8 + 0.2 * np.cos(2 * x + y) * np.cos(3 * z)
    return density * shading * np.exp(0.5j * np.pi * (x + 0.5 * y - 0.25 * z))


def volume(side: int) -> Problem:
    """About 30% of the 3-D FFT of the phantom, with 1% noise. The side is a multiple of 8."""
    sensor = f"take(keep, {side**3}) @ fft({side}, {side}, {side})"
    return sensed(sensor, {"keep": frequencies(side, 3, core=0.19)}, phantom(side), 0.01)


def plane(side: int) -> Any:
    """The place of each pixel as a complex number, whose parts run from −1 to 1."""
    return np.linspace(-1, 1, side)[:, None] + 1j * np.linspace(-1, 1, side)


def coil_maps(side: int, count: int) -> Any:
    """Coils that stand in a circle, each most sensitive nearby. Their squares add up to 1."""
    offsets = plane(side) - 1.5 * np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    maps = np.exp(1j * np.angle(offsets)) / np.abs(offsets) ** 2
    return maps / np.linalg.norm(maps, axis=0)


def through_coils(maps: Any, image: Any) -> Problem:
    """The like of `fourier` for each coil, with 2% noise."""
    side = len(image)
    arrays = {f"coil{k}": own for k, own in enumerate(maps)}
    members = [f"take(keep, {side * side}) @ fft({side}, {side}) @ diag({name})" for name in arrays]
    arrays["keep"] = frequencies(side)
    return sensed(f"vstack({', '.join(members)})", arrays, image, 0.02)


def coils(side: int, count: int) -> Problem:
    return through_coils(coil_maps(side, count), with_phase(side))


def head(side: int) -> Any:
    """The picture within a disc, and zeros around it."""
    return with_phase(side) * (np.abs(plane(side)) < 0.8)


def cropped_coils(side: int, count: int) -> Problem:
    """The coil maps are 0 from just outside the head, as maps that are estimated from a scan are.

    Many columns of A are then nearly zero, and the proof comes long after the picture has settled.
    """
    return through_coils(coil_maps(side, count) * (np.abs(plane(side)) < 0.85), head(side))


def blur(side: int) -> Problem:
    """A Gaussian blur of 1.5 pixels."""
    line = np.exp(-0.5 * (np.arange(-6, 7) / 1.5) ** 2)
    kernel = np.outer(line, line) / line.sum() ** 2
    return sensed(f"convolve(kernel, {side}, {side})", {"kernel": kernel}, picture(side), 0.005)


def seismic(n: int) -> Problem:
    """A 30 Hz Ricker wavelet at 2 ms. 3% of x are spikes."""
    rng, phase = np.random.default_rng(1), (np.pi * 30 * 0.002 * np.arange(-30, 31)) ** 2
    expression, arrays = f"convolve(ricker, {n})", {"ricker": (1 - 2 * phase) * np.exp(-phase)}
    b = transforms.evaluate(expression, arrays) @ (rng.standard_normal(n) * (rng.random(n) < 0.03))
    return Problem(expression, b, arrays=arrays).with_noise(0.02)


def scattered(m: int, noise: float) -> Problem:
    """m×5m with ten normal entries in a column, and m/8 nonzeros planted."""
    rng, n = np.random.default_rng(1), 5 * m
    entries = rng.standard_normal(10 * n), rng.integers(0, m, 10 * n), 10 * np.arange(n + 1)
    a, x = sparse.csc_matrix(entries, shape=(m, n)), np.zeros(n)
    a.sum_duplicates()
    x[rng.choice(n, m // 8, replace=False)] = rng.standard_normal(m // 8)
    return Problem(a, a @ x).with_noise(noise)


def complex_scattered(m: int) -> Problem:
    """The like of `scattered` with random phases, and 1% noise."""
    rng, a = np.random.default_rng(3), scattered(m, 0).a.astype(complex)
    a.data *= np.exp(2j * np.pi * rng.random(a.nnz))
    x = normal(rng, 5 * m, True) * (rng.random(5 * m) < 1 / 40)
    return Problem(a, a @ x).with_noise(0.01)


def joint(m: int, vectors: int, is_complex: bool = False) -> Problem:
    """m×5m and Gaussian, with 1% noise. The vectors have the same m/8 nonzeros."""
    rng = np.random.default_rng(1)
    a, x = normal(rng, (m, 5 * m), is_complex), normal(rng, (5 * m, vectors), is_complex)
    x[rng.permutation(5 * m)[m // 8 :]] = 0
    return Problem(a, a @ x.squeeze()).with_noise(0.01)


def transport(places: int) -> Problem:
    """Whole loads between two sets of places, at rounded distances, so that ties abound."""
    rng, ones, eye = np.random.default_rng(1), np.ones((1, places)), sparse.eye(places)
    loads, ends = rng.integers(1, 20, places).astype(float), rng.random((2, places, 2))
    costs = np.ceil(20 * np.linalg.norm(ends[0][:, None] - ends[1], axis=2)).ravel()
    a = sparse.vstack([sparse.kron(eye, ones), sparse.kron(ones, eye)])
    return Problem(a, np.r_[loads, rng.permutation(loads)], costs, nonnegative=True)


def median_regression(rows: int) -> Problem:
    """The least absolute deviations from an intercept and nine features, with heavy tails."""
    rng = np.random.default_rng(1)
    features = np.c_[np.ones(rows), rng.standard_normal((rows, 9))]
    b = features @ rng.standard_normal(10) + rng.standard_t(2, rows)
    return Problem(sparse.hstack([features, sparse.eye(rows)]), b, np.r_[[0.0] * 10, [1.0] * rows])


def inpainting(side: int) -> Problem:
    """The least total variation of a picture of which 30% of the pixels are known."""
    step, eye = sparse.diags([-1.0, 1.0], [0, 1], shape=(side - 1, side)), sparse.eye(side)
    gradient = sparse.vstack([sparse.kron(step, eye), sparse.kron(eye, step)]).tocsc()
    known, edges = np.random.default_rng(1).random(side * side) < 0.3, gradient.shape[0]
    b = -gradient[:, known] @ np.round(255 * picture(side)).ravel()[known]
    weights = np.r_[np.zeros(np.count_nonzero(~known)), np.ones(edges)]
    return Problem(sparse.hstack([gradient[:, ~known], -sparse.eye(edges)]), b, weights)


def from_archive(path: Path, nonnegative: bool) -> Problem:
    arrays = np.load(path)
    return Problem(arrays["A"], arrays["b"], arrays.get("weights"), nonnegative=nonnegative)
