"""A sensor network recovers a signal of six tones from a few noisy samples at each sensor.

A sensor knows only its own samples, which are rows of A, and talks only to sensors in radio range.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.fft
import scipy.spatial
from solver import save, solve

SENSORS, SAMPLES_EACH, LENGTH, TONES, NOISE, RANGE = 30, 5, 1024, 6, 0.01, 0.33

rng = np.random.default_rng(2)
places = rng.random((SENSORS, 2))
edges = scipy.spatial.KDTree(places).query_pairs(RANGE, output_type="ndarray")

spectrum = np.zeros(LENGTH)
spectrum[rng.choice(120, TONES, replace=False)] = rng.choice([-1, 1], TONES) * (
    1 + rng.random(TONES)
)
cosines = scipy.fft.idct(np.eye(LENGTH), norm="ortho", axis=0)
times = rng.choice(LENGTH, SENSORS * SAMPLES_EACH, replace=False)
samples = cosines[times] @ spectrum + NOISE * rng.standard_normal(times.size)

# σ bounds the norm of all the noise together.
sigma = NOISE * np.sqrt(times.size)
arrays = {"A": cosines[times], "b": samples, "x_ref": spectrum, "graph/edges": edges}
found = solve("sensors", f"--partition row --sigma {sigma:.4f}", ranks=2, **arrays)

figure, axes = plt.subplot_mosaic(
    "ns;nf", figsize=(12, 5), width_ratios=[1, 2], layout="constrained"
)
axes["n"].plot(*places[edges].T, color="0.8", linewidth=1)
axes["n"].plot(*places.T, "o", color="#0072b2")
axes["n"].set(title=f"{SENSORS} sensors, {SAMPLES_EACH} samples each", xticks=[], yticks=[])
axes["s"].plot(cosines @ spectrum, color="0.75", linewidth=4, label="signal")
axes["s"].plot(cosines @ found, color="#0072b2", linewidth=1, label="recovered")
axes["s"].plot(times, samples, ".", color="#d55e00", label="noisy samples")
axes["s"].set(xlabel="time")
axes["s"].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
axes["f"].plot(np.flatnonzero(spectrum), spectrum[spectrum != 0], "o", color="0.75", markersize=10)
axes["f"].vlines(np.arange(LENGTH), 0, found, color="#0072b2")
axes["f"].axhline(0, color="0.5", linewidth=0.5)
axes["f"].set(xlabel="frequency", title="spectrum")
save(figure, "sensors")
