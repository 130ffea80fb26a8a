"""Generates the ONNX programs in `programs/` from the torch model: `make runtime`.

`trace` exports the start and one round, with every size left open and with the weights as inputs, so the programs
serve any network and any checkpoint. `simplify` drops the operations that do nothing, and `loop` puts the round
inside an ONNX loop. On small networks the runtime's time goes with the number of operations, not with their size.
"""
