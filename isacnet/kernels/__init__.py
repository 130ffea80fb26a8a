"""The compiled twins of the torch formulas: plain loops over one network, for the CPU.

A function here has the name of its twin. Kernels allocate nothing, so their callers hand them all arrays, and they
import nothing from the rest of isacnet, so a digest of this folder tells whether compiled code is still valid.
"""
