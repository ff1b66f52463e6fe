"""Time the denoising of a grey 8-bit picture with added noise. Arguments: the file, and alpha."""

import sys
import time

import numpy as np
from PIL import Image

from cr_rt_duality.problems import denoise

picture = np.asarray(Image.open(sys.argv[1]).convert("L")) / 255
noisy = picture + np.random.default_rng(0).normal(0, 0.08, picture.shape)
start = time.perf_counter()
clean = denoise(noisy, float(sys.argv[2]))
print(f"{time.perf_counter() - start:.1f} s, {clean.results[0].dofs:,} unknowns")
print(f"to the exact minimiser: at most {clean.rms:.3f}")
print(f"to the picture without noise: {np.sqrt(np.mean((clean.image - picture) ** 2)):.3f}")
