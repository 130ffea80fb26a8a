"""The network, its MMSE statistics, the SINR and the effective SIR."""
