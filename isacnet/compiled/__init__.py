"""The one door to `isacnet.kernels`: plain arrays go in and come out, and the kernels' own types stay in here."""
