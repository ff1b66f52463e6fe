"""`cr-rt denoise`."""

import argparse
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from ..output.files.folders import as_path, claim_file, claim_folder, writing
from ..output.images import formats as images
from ..output.text import tables
from ..output.text.summary import outward
from ..pixels.channel import MOST_PIXELS
from ..problems.denoising import denoise
from ..support import check_number, on_root
from .running import report, solve_options


def run(arguments: argparse.Namespace) -> int:
    """Denoise the image, and write it and its meshes."""
    comm, out = MPI.COMM_WORLD, as_path(arguments.out, "--out")
    alpha = check_number("alpha", arguments.alpha, above=0)
    photo = on_root(comm, lambda: images.read_image(Path(arguments.photo), MOST_PIXELS))
    kind = images.check_format(out, photo)
    meshes = out.with_name(f"{out.stem}-mesh")
    claim_file(comm, out)
    claim_folder(comm, meshes)

    clean = denoise(photo.channels, alpha, **solve_options(arguments))
    with writing(comm, out):
        if comm.rank == 0:
            images.write_image(out, replace(photo, channels=clean.image))
    for channel, result in enumerate(clean.results):
        result.save(meshes if len(clean.results) == 1 else meshes / f"channel-{channel}")

    unmet = [result.reason for result in clean.results if not result.converged]
    verdict = (
        f"Guaranteed: the L2 distance from the picture to the exact minimiser is at most "
        f"{outward(clean.distance, 3, up=True)} "
        f"({outward(100 * clean.rms, 2, up=True)}% of white, "
        f"as a root mean square)." + (f" Not converged: {unmet[0]}." if unmet else "")
    )
    if kind == "JPEG":
        verdict += " JPEG's compression is not included; a PNG or a TIFF holds the picture exactly."
    facts = {
        "version": tables.JSON_VERSION,
        "distance": clean.distance,
        "rms": clean.rms,
        "converged": not unmet,
        "channels": [tables.as_dict(r) for r in clean.results],
    }
    return report(verdict, facts, arguments.json)
