from dataclasses import replace
from pathlib import Path
from typing import Any

from isacnet.cli.options import DEFAULT_SETTINGS, ConfigFlags, Count, Device, GainError
from isacnet.readers.sources import NO_SOURCES, Sources


def train(
    *networks: Path,
    out: Path,
    init: str | None = None,
    model: str | None = None,
    labels: Path | None = None,
    validation_labels: Path | None = None,
    gain_error_db: GainError = None,
    seed: int | None = None,
    device: Device = "cpu",
    processes: Count = 1,
    machines: Count = 1,
    overwrite: bool = False,
    settings: ConfigFlags = DEFAULT_SETTINGS,
    sources: Sources = NO_SOURCES,
) -> None:
    """Train or fine-tune the GNN. The same command resumes a run that was killed.

    Parameters
    ----------
    networks
        Network files, or folders of them, to train on in place of random drops.
    out
        The run's folder. Pass it to --checkpoint afterwards.
    init
        Start from this checkpoint; `bundled` is the shipped model. The config then defaults to `fine-tune`,
        and otherwise to `train-quick`. Both are for max-min; for a deployment, add --goal service.
    model
        Train a module of your own on the graphs of `isacnet.to_graph`, as FILE.py:NAME.
    labels
        Train on this folder from `isacnet label --split train`.
    validation_labels
        Validate on this folder from `isacnet label --split validation`.
    seed
        Short for --set training.seed=SEED.
    processes
        Processes on each machine, with DDP.
    machines
        Machines; each runs this same command.
    overwrite
        Replace the run in --out.
    """
    # `train` gives the precoder to the config or to the stored networks, whichever it trains on.
    config = replace(settings, precoder=None).load({"training.seed": seed}, "fine-tune" if init else "train-quick")

    from isacnet.training import run

    options: dict[str, Any] = {"init": init, "model": model, "labels": labels, "validation_labels": validation_labels}
    options |= {"device": device, "processes": processes, "machines": machines, "overwrite": overwrite}
    options |= {"gain_error_db": gain_error_db, "precoder": settings.precoder}
    if run.train(*networks, out=out, config=config, goal=settings.own_goal, **options, **sources.given()):
        flags = f"--checkpoint {out} --model {model}" if model else f"--checkpoint {out}"
        goal = settings.own_goal or ("max-min" if labels else config.goal.name)
        print(f"Wrote {out / 'model.safetensors'}. Use it with {flags}{'' if goal == 'max-min' else f' --goal {goal}'}")
