"""A signal is separated into tones, clicks and steps, with one dictionary on each of three nodes.

A node knows only its own dictionary, which is a block of columns of A, and gets its own part.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.fft
from solver import save, solve

LENGTH, WIDTH = 512, 32

rng = np.random.default_rng(1)
lag = np.subtract.outer(np.arange(LENGTH), np.arange(LENGTH)) % LENGTH
dictionaries = {
    "tones": (scipy.fft.idct(np.eye(LENGTH), norm="ortho", axis=0), 4, 80, 5.0),
    "clicks": (np.eye(LENGTH), 12, LENGTH, 1.0),
    "steps": ((lag < WIDTH) / np.sqrt(WIDTH), 5, LENGTH, 4.0),
}
parts = []
for atoms, count, highest, size in dictionaries.values():
    weights = size * rng.choice([-1, 1], count) * (0.5 + rng.random(count))
    parts.append(atoms[:, rng.choice(highest, count, replace=False)] @ weights)

union = np.hstack([atoms for atoms, *_ in dictionaries.values()])
found = solve("separation", "--partition column --graph complete:3", ranks=3, A=union, b=sum(parts))

figure, axes = plt.subplots(4, figsize=(12, 6), sharex=True, sharey=True, layout="constrained")
axes[0].plot(sum(parts), color="black", linewidth=1)
axes[0].set(ylabel="mixture")
for node, (name, (atoms, *_)) in enumerate(dictionaries.items()):
    axes[node + 1].plot(parts[node], color="0.75", linewidth=4, label="true part")
    axes[node + 1].plot(
        atoms @ np.split(found, 3)[node], color="#0072b2", linewidth=1, label="recovered"
    )
    axes[node + 1].set(ylabel=f"node {node}: {name}")
axes[1].legend(ncols=2, loc="upper right", frameon=False)
axes[3].set(xlabel="time")
save(figure, "separation")
