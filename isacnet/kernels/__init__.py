"""The compiled twins of the torch formulas: plain loops over one network, for the CPU.

A function here has the name of its twin. Only `isacnet.compiled` calls them. They import nothing from the rest of
isacnet, so a digest of this folder tells whether compiled code is still valid.
"""
