import gzip
import logging
import warnings
from pathlib import Path

from onnx import ModelProto, helper

from isacnet.policies.gnn.export.loop import looped, straight
from isacnet.policies.gnn.export.simplify import simplified
from isacnet.policies.gnn.export.trace import Trace, local_trace, trace
from isacnet.policies.gnn.runtime import GOAL_KINDS, fingerprint, program_path
from isacnet.support.storage import atomic


def _write(program: ModelProto, path: Path) -> None:
    helper.set_model_props(program, {"fingerprint": fingerprint()})
    with atomic(path) as scratch:
        scratch.write_bytes(gzip.compress(program.SerializeToString(), mtime=0))
    print(f"Wrote {path}")


def write_programs(traced: Trace) -> None:
    for kind, terms in GOAL_KINDS.items():
        nodes, aliases = simplified(traced, {f"graph.goal.{name}": value for name, value in terms.items()})
        for fresh in (True, False):
            _write(looped(traced, nodes, aliases, fresh), program_path(kind, fresh))


def write_local_program(traced: Trace) -> None:
    nodes, aliases = simplified(traced, {})
    _write(straight(traced, nodes, aliases.get("local.result", "local.result")), program_path("local", True))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    write_local_program(local_trace())
    write_programs(trace())
