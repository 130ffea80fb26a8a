"""From one of Sionna RT's cities to a report. It needs `pip install ".[sionna]"`, and LLVM 19 on a CPU.

python examples/ray_traced_city.py runs/munich

The Munich scene is made from map data © OpenStreetMap contributors, under the ODbL.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from sionna import rt  # isort: skip

import mitsuba

import isacnet

HALF_WIDTH_M = 200


def outdoor_spots(scene: Any, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random ground positions with no roof above them."""
    spots = rng.uniform(-HALF_WIDTH_M, HALF_WIDTH_M, (20 * count, 2)).astype(np.float32)
    rays = mitsuba.Ray3f(mitsuba.Point3f(spots[:, 0].copy(), spots[:, 1].copy(), 500), mitsuba.Vector3f(0, 0, -1))
    height_m = np.array(scene.mi_scene.ray_intersect(rays).p.z)
    return spots[abs(height_m) < 0.5][:count]


def main(out: Path, samples: int = 400_000) -> isacnet.Comparison:
    scene, rng = rt.load_scene(rt.scene.munich), np.random.default_rng(0)
    scene.frequency, scene.bandwidth = 2e9, 20e6
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    aps, ues, drones = np.split(outdoor_spots(scene, 36, rng), [16, 32])
    for index, spot in enumerate(aps.tolist()):
        facing = [rng.uniform(0, 2 * np.pi), 0, 0]
        scene.add(rt.Transmitter(f"mast-{index}", [*spot, 10], orientation=facing, power_dbm=33))
    scene.add([rt.Receiver(f"phone-{index}", [*spot, 1.65]) for index, spot in enumerate(ues.tolist())])
    targets = [
        rt.Receiver(f"drone-{index}", [*spot, rng.uniform(60, 100)]) for index, spot in enumerate(drones.tolist())
    ]
    scene.add(targets)

    network = isacnet.from_sionna(scene, [target.name for target in targets], solver={"samples_per_src": samples})
    comparison = isacnet.compare([network], ["gnn", "fpc", "optimal"], goal="balanced", detection=0.9)
    comparison.write(out)
    isacnet.save_network(network, out / "network.npz")
    print(*comparison.summary["verdict"], f"Wrote {out / 'report.html'}", sep="\n")
    return comparison


if __name__ == "__main__":
    main(Path(sys.argv[1]))
