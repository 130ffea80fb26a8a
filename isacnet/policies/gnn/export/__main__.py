import gzip
import logging
import warnings

from onnx import helper

from isacnet.policies.gnn.export.loop import looped
from isacnet.policies.gnn.export.simplify import simplified
from isacnet.policies.gnn.export.trace import Trace, trace
from isacnet.policies.gnn.runtime import GOAL_KINDS, fingerprint, program_path
from isacnet.storage import atomic


def write_programs(traced: Trace) -> None:
    for kind, terms in GOAL_KINDS.items():
        nodes, aliases = simplified(traced, {f"graph.goal.{name}": value for name, value in terms.items()})
        for fresh in (True, False):
            program = looped(traced, nodes, aliases, fresh)
            helper.set_model_props(program, {"fingerprint": fingerprint()})
            with atomic(path := program_path(kind, fresh)) as scratch:
                scratch.write_bytes(gzip.compress(program.SerializeToString(), mtime=0))
            print(f"Wrote {path}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    write_programs(trace())
