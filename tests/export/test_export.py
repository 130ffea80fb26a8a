"""The exporter of the ONNX programs. It takes two minutes, so `make runtime` runs it, and `make test` does not."""

import numpy as np
import pytest

import isacnet
from isacnet.models.checkpoint import load_checkpoint
from isacnet.policies.gnn import runtime
from tests.helpers import drop
from tests.policies.test_runtime import assert_runs_as_torch


def test_newly_generated_programs_equal_torch(monkeypatch, tmp_path):
    pytest.importorskip("onnxscript")
    from isacnet.policies.gnn.export import __main__ as export

    for module in (export, runtime):
        monkeypatch.setattr(module, "program_path", lambda kind, fresh: tmp_path / f"{kind}-{fresh}")
    monkeypatch.setattr(runtime, "_programs", runtime._programs.__wrapped__)
    export.write_local_program(export.local_trace())
    export.write_programs(export.trace())
    quick, plain = (isacnet.allocate(drop(), goal="service", runtime=on).data_power_w for on in (True, False))
    np.testing.assert_allclose(quick, plain, rtol=5e-3, atol=1e-7)
    for kind in runtime.GOAL_KINDS:
        assert_runs_as_torch(load_checkpoint().model, kind, 3, num_ues=40, pilot_length=3)
