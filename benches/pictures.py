"""How soon a solver has a good picture of a scan with several coils: ours, BART's and SigPy's.

All three minimise ½‖Ax − b‖₂² + λ‖x‖₁ for the same samples, coil maps and λ, on one thread. Their
wavelets and their precision differ as each class says, so each is held to its own final picture.
"""

import re
import subprocess
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import threadpoolctl
import transforms
from harness import ENVIRONMENT, Bench, Report

# A picture is good once its PSNR is at most this many decibels below that of the final picture.
MARGIN = 0.1
# A peer's picture is final after this many iterations.
FINAL_ITERATIONS = 200
# The squares of the coil maps add up to 1, so 1 is the step length that FISTA's theory allows.
# Steps up to 4/3 still converge on a quadratic, and may be faster.
STEP_LENGTHS = (1.0, 1.3)

# It takes a number of iterations, and reports `solve_seconds`, `steps` and `psnr`.
Run = Callable[[int], Report]


class Scan:
    """A problem of `signals.through_coils` in a file, with its true picture and its λ."""

    def __init__(self, bench: Bench, path: Path, truth: Any, penalty: float) -> None:
        self.bench = bench
        self.path = path
        self.truth = truth
        self.penalty = penalty
        with h5py.File(path) as file:
            count = sum(name.startswith("coil") for name in file)
            self.maps = np.array([file[f"coil{k}"][:] for k in range(count)])
            # Each coil's whole spectrum, with zeros for the frequencies that were not measured.
            self.spectra = np.zeros(self.maps.shape, complex)
            self.spectra.reshape(count, -1)[:, file["keep"][:]] = file["b"][:].reshape(count, -1)

    def psnr(self, picture: Any) -> float:
        """The peak signal-to-noise ratio in decibels, for a peak of 1, where any coil can see."""
        errors = np.abs(picture - self.truth)[self.maps.any(axis=0)]
        return float(-10 * np.log10(np.mean(errors**2)))

    def solve(self, flags: str = "") -> Report:
        """Runs our `auto`, with three levels of the periodic db4 wavelet."""
        lasso = f"--algorithm auto --lambda {self.penalty} --threads 1"
        report = self.bench.solve(self.path, f"{lasso} {flags}")
        with h5py.File(self.bench.solution) as file:
            x = file["x"][:]
        picture = transforms.wavelet("db4", 3, *self.truth.shape).rmatvec(x)
        return report | {"psnr": self.psnr(picture.reshape(self.truth.shape))}

    def solve_within(self, steps: int) -> Report:
        """With `--stop-at-change`, the solver aims at a picture and not at a proof."""
        return self.solve(f"--stop-at-change 1e-9 --max-steps {steps}")


class BART:
    """The FISTA of `bart pics`, in single precision, with no scaling and no cycle spinning.

    BART has no db4, so it uses its longest orthogonal wavelet, which is db2. It chooses the number
    of levels itself, and does not treat the picture as periodic. It returns the picture after a
    gradient step, and not after a threshold. Its time is the one that it reports, less that of a
    run of no iterations, which reads the files and plans the FFTs.
    """

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.files = [scan.bench.data / f"bart-{name}" for name in ("spectra", "maps", "picture")]
        # BART's FFT has its origin in the middle of both the picture and the spectrum.
        signs = (-1) ** np.indices(scan.truth.shape).sum(axis=0)
        self.write(self.files[0], np.fft.fftshift(signs * scan.spectra, axes=(1, 2)))
        self.write(self.files[1], scan.maps)

    @staticmethod
    def write(stem: Path, by_coil: Any) -> None:
        """In BART's files the first index varies fastest, and the fourth is the coil."""
        count, rows, columns = by_coil.shape
        stem.with_suffix(".hdr").write_text(f"# Dimensions\n{columns} {rows} 1 {count}\n")
        by_coil.astype(np.complex64).tofile(stem.with_suffix(".cfl"))

    def flags(self, setting: float) -> str:
        """The setting is the step length."""
        return f"-R W:3:0:{self.scan.penalty} --wavelet dau2 -n -w 1 -s {setting}"

    def seconds(self, setting: float, iterations: int) -> float:
        flags = self.flags(setting)
        command = ["bart", "pics", *flags.split(), "-i", str(iterations), *map(str, self.files)]
        environment = ENVIRONMENT | {"OMP_NUM_THREADS": "1"}
        shown = subprocess.run(command, check=True, capture_output=True, text=True, env=environment)
        return float(re.findall(r"Total Time: ([\d.]+)", shown.stdout + shown.stderr)[0])

    def run(self, setting: float, iterations: int) -> Report:
        start_up = self.seconds(setting, 0)
        seconds = self.seconds(setting, iterations) - start_up
        picture = np.fromfile(self.files[2].with_suffix(".cfl"), np.complex64)
        psnr = self.scan.psnr(picture.reshape(self.scan.truth.shape))
        return {"solve_seconds": seconds, "steps": iterations, "psnr": psnr}


class SigPy:
    """SigPy's FISTA, in single precision, with an FFT that does not shift its origin.

    It has our three levels of db4, but pads the picture with zeros and does not treat it as
    periodic. Only the iterations are timed. The first run also compiles SigPy's threshold.
    """

    def __init__(self, scan: Scan) -> None:
        # The import takes seconds, and the other parts of the benchmark do without it.
        import sigpy

        self.scan = scan
        self.least_squares = sigpy.app.LinearLeastSquares
        self.spectra = scan.spectra.astype(np.complex64)
        coils = sigpy.linop.Multiply(scan.truth.shape, scan.maps.astype(np.complex64))
        fft = sigpy.linop.FFT(coils.oshape, axes=(1, 2), center=False)
        mask = sigpy.linop.Multiply(coils.oshape, (self.spectra[0] != 0).astype(np.float32))
        self.a = mask * fft * coils
        # The mask is its own square, so the normal operator applies it only once.
        self.a.normal = coils.H * fft.H * self.a
        wavelet = sigpy.linop.Wavelet(scan.truth.shape, wave_name="db4", level=3)
        threshold = sigpy.prox.L1Reg(wavelet.oshape, scan.penalty)
        self.prox = sigpy.prox.UnitaryTransform(threshold, wavelet)

    def options(self, setting: float) -> dict[str, Any]:
        """The setting is the step length."""
        return {"proxg": self.prox, "alpha": setting}

    def run(self, setting: float, iterations: int) -> Report:
        options = self.options(setting) | {"max_iter": iterations, "show_pbar": False}
        solver = self.least_squares(self.a, self.spectra, **options)
        with threadpoolctl.threadpool_limits(1):
            start = time.perf_counter()
            picture = solver.run()
            seconds = time.perf_counter() - start
        return {"solve_seconds": seconds, "steps": iterations, "psnr": self.scan.psnr(picture)}


def shortest_run(
    runs: list[Run], final_psnr: float, counts: Sequence[int] = range(1, FINAL_ITERATIONS + 1)
) -> Callable[[], Report]:
    """Returns the run of fewest iterations that gives a good picture, among a solver's settings.

    The PSNR need not rise at every iteration, so each of the `counts` is tried in turn.
    """
    for iterations in counts:
        for run in runs:
            if run(iterations)["psnr"] >= final_psnr - MARGIN:
                return partial(run, iterations)
    raise SystemExit(f"no good picture within {counts[-1]} iterations")
