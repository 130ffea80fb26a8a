"""The echoes in closed form: each path's SCNR, each target's chance of detection, and the error of its position."""
