"""Total variation: the time to a proof, and to a good picture beside BART, SigPy and scikit-image.

The parts are `proofs`, `denoising`, `coils` and `volume`. The last needs `make simulator`.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import cluster
import h5py
import numpy as np
import pictures
import scipy.sparse as sparse
import signals
import skimage.data
import skimage.restoration
import skimage.transform
from harness import Bench, Report, in_turns, row, table
from real import Case

SIDE = 256
TV = f"--tv {SIDE},{SIDE} --threads 1"
COILS_PENALTY = 0.003
DENOISING_PENALTY = 0.04
# Each peer takes the best of these values of ρ.
PEER_RHOS = (0.02, 0.05, 0.1, 0.2)
# The counts of iterations that are tried in the search for a good picture.
COUNTS = (*range(1, 12), 13, 15, 18, 22, 27, 33, 40, 50, 60, 75, 90, 110, 140, 170, 200)
quickest = partial(pictures.shortest_run, counts=COUNTS)


def of_pixels(problem: signals.Problem) -> signals.Problem:
    """The same measurements, with the picture as x in place of its wavelet coefficients."""
    return replace(problem, a=problem.a.split(" @ wavelet")[0])


def noisy() -> signals.Problem:
    image = signals.picture(SIDE).ravel()
    return signals.Problem(f"eye({image.size})", image, arrays={}).with_noise(0.1)


def inpainting() -> signals.Problem:
    image = signals.picture(SIDE).ravel()
    keep = np.flatnonzero(np.random.default_rng(1).random(image.size) < 0.3)
    problem = signals.Problem(f"take(keep, {image.size})", image[keep], arrays={"keep": keep})
    return problem.with_noise(0.01)


def tomography(views: int = 30) -> signals.Problem:
    """Parallel beams. Each pixel is shared between the two detectors that are nearest to it."""
    phantom = skimage.data.shepp_logan_phantom()  # type: ignore[no-untyped-call, unused-ignore]
    image = skimage.transform.resize(phantom, (SIDE, SIDE))  # type: ignore[no-untyped-call, unused-ignore]
    down, across = np.indices(image.shape).reshape(2, -1) - (SIDE - 1) / 2
    detectors = int(1.5 * SIDE)
    blocks = []
    for angle in np.pi * np.arange(views) / views:
        place = across * np.cos(angle) + down * np.sin(angle) + detectors / 2
        nearest = np.floor(place).astype(int)
        shares = np.r_[1 - (place - nearest), place - nearest]
        entries = (np.r_[nearest, nearest + 1], np.tile(np.arange(image.size), 2))
        blocks.append(sparse.csr_matrix((shares, entries), (detectors, image.size)))
    a = sparse.vstack(blocks)
    return signals.Problem(a, a @ image.ravel(), nonnegative=True).with_noise(0.01)


def proofs(bench: Bench) -> None:
    cases: dict[str, Callable[[], signals.Problem]] = {
        "denoising": noisy,
        "inpainting": inpainting,
        "fourier": lambda: of_pixels(signals.fourier(SIDE)),
        "blur": lambda: of_pixels(signals.blur(SIDE)),
        "CT, 30 views": tomography,
    }
    table(f"Total variation at {SIDE}², to 1e-4, on one thread", "case", "status", "steps", "s")
    for name, make in cases.items():
        case = Case(bench, f"tv {name}", make)
        solve = partial(bench.solve, case.path, f"{case.form} {TV} --time-limit 60")
        report = in_turns({name: solve}, bench.repeats)[name]
        row(name, report["status"], report["steps"], report["solve_seconds"])


def own_run(bench: Bench, path: Path, flags: str, psnr: Callable[[Any], float]) -> Report:
    report = bench.solve(path, f"{TV} {flags}")
    with h5py.File(bench.solution) as file:
        return report | {"psnr": psnr(file["x"][:].reshape(SIDE, SIDE))}


def compare(bench: Bench, title: str, runs: dict[str, Callable[[], Report]]) -> None:
    """The first run is our own good picture."""
    reports = in_turns(runs, bench.repeats)
    own_seconds = next(iter(reports.values()))["solve_seconds"]
    table(title, "solver", "s", "iterations", "PSNR", "time over that of our picture")
    for name, report in reports.items():
        seconds = report["solve_seconds"]
        row(name, seconds, report["steps"], f"{report['psnr']:.2f}", seconds / own_seconds)


def denoising(bench: Bench) -> None:
    path = Case(bench, "tv denoising", noisy).path
    truth = signals.picture(SIDE)
    given = noisy().b.reshape(truth.shape)

    def psnr(picture: Any) -> float:
        return float(-10 * np.log10(np.mean((picture - truth) ** 2)))

    def ours(flags: str) -> Report:
        return own_run(bench, path, f"--lambda {DENOISING_PENALTY} {flags}", psnr)

    def chambolle(count: int) -> Report:
        denoise: Any = skimage.restoration.denoise_tv_chambolle
        start = time.perf_counter()
        picture = denoise(given, weight=DENOISING_PENALTY, eps=0, max_num_iter=count)
        seconds = time.perf_counter() - start
        return {"solve_seconds": seconds, "steps": count, "psnr": psnr(picture)}

    final = ours("")["psnr"]
    runs = {
        "dbp-mpi": quickest([lambda count: ours(f"--max-steps {count}")], final),
        "scikit-image": quickest([chambolle], final),
    }
    compare(bench, f"Denoising, to within {pictures.MARGIN} dB of the final picture", runs)


class BartVariation(pictures.BART):
    """The ADMM of `bart pics -R T`. Its setting is ρ, and it counts conjugate-gradient steps."""

    def flags(self, setting: float) -> str:
        return f"-R T:3:0:{self.scan.penalty} -w 1 -u {setting} -C 3"


class SigPyVariation(pictures.SigPy):
    """SigPy's ADMM, whose setting is ρ. Its total variation is anisotropic and periodic."""

    def options(self, setting: float) -> dict[str, Any]:
        import sigpy

        gradient = sigpy.linop.FiniteDifference(self.scan.truth.shape)
        threshold = sigpy.prox.L1Reg(gradient.oshape, self.scan.penalty)
        return {
            "G": gradient,
            "proxg": threshold,
            "solver": "ADMM",
            "rho": setting,
            "max_cg_iter": 3,
        }


def coils(bench: Bench) -> None:
    """Each solver is held to its own final picture, since their total variations differ."""
    path = Case(bench, "tv 8 coils", lambda: of_pixels(signals.coils(SIDE, 8))).path
    scan = pictures.Scan(bench, path, signals.with_phase(SIDE), COILS_PENALTY)

    def ours(flags: str) -> Report:
        return own_run(bench, path, f"--lambda {COILS_PENALTY} {flags}", scan.psnr)

    runs = {"dbp-mpi": quickest([lambda count: ours(f"--max-steps {count}")], ours("")["psnr"])}
    runs |= {f"dbp-mpi, proved to {tol}": partial(ours, f"--tol {tol}") for tol in ("1e-3", "1e-4")}
    peers = {"BART": (BartVariation(scan).run, 200), "SigPy": (SigPyVariation(scan).run, 60)}
    for name, (run, final_count) in peers.items():
        settings: list[pictures.Run] = [partial(run, rho) for rho in PEER_RHOS]
        runs[name] = quickest(settings, run(0.1, final_count)["psnr"])
    compare(bench, f"8 coils, to within {pictures.MARGIN} dB of each final picture", runs)


def volume(bench: Bench) -> None:
    """Both runs take the same number of steps, since a proof on one rank would take minutes."""
    case = Case(bench, "tv volume", lambda: of_pixels(signals.volume(128)))
    flags = f"{case.form} --tv 128,128,128 --max-steps 20"
    one, many = (cluster.simulate(bench, case.path, flags, ranks) for ranks in (1, 16))
    table("20 steps on a 128³ volume (simulated)", "one rank, s", "16 ranks, s", "speed-up")
    row(one["solve_seconds"], many["solve_seconds"], one["solve_seconds"] / many["solve_seconds"])


if __name__ == "__main__":
    bench = Bench(__doc__)
    for part in (proofs, denoising, coils, volume):
        if bench.wants(part.__name__):
            part(bench)
