"""Every size at which isacnet changes its method, with the reason. Sizes that it refuses are in `limits`."""

# Memory

PIECE = 2**21
"""Entries of one working array. Anything larger is processed in pieces, which stay in the cache."""
HELD_STATISTICS = 2**18
"""Entries of a network's covariances. More are computed when indexed, since each AP needs only its own."""
HELD_FOR_ROLES = 2**25
"""The same while roles are chosen, where every candidate reads them all."""
DOUBLE_PRECISION_GAINS = 2**25
"""UEs × APs. More path gains are stored in single precision, which halves the memory."""
DOUBLE_PRECISION_COEFFICIENTS = 2**26
"""The same for the link coefficients. They are still summed in double precision."""

# Speed

PAIRS_WORTH_THREADS = 500_000
"""Nodes × APs. On fewer, torch's threads only spin, and slow down whatever else runs."""
APS_WORTH_PROGRESS = 512
"""Beyond this the rounds take long enough to be counted aloud."""
NETWORKS_FOR_A_THREAD = 8
"""With fewer for each, starting threads costs more than they gain."""
NODES_IN_ONE_CALL = 512
"""UEs and targets. With more, the Python around the kernels no longer counts, and the memory must be checked."""
NETWORKS_IN_ONE_CALL = 10
"""Of a batch in kernels. More would leave a thread idle at the end, and fewer cost more Python."""
BLOCKS_PER_NEIGHBOUR = 12
"""APs or targets for each neighbour that a node hears. Beyond that, torch is quicker on edge lists."""
DENSE_LINKS = 200
"""Up to here the solvers' matrices are quicker dense than sparse."""

# The last step

UES_FOR_FEW_ROUNDS = 40
"""Linear programs are so quick up to here that it pays to hand over to them after 48 rounds, not 64."""
UES_FOR_QUICK_PROGRAMS = 100
"""The simplex method finishes any search up to here. Beyond, interior points run, and only for a large gain."""
UES_FOR_PROGRAMS = 300
"""Beyond this the dense programs would take minutes, so power is only added for the floor."""
UES_FOR_A_SECOND_SEARCH = 2000
"""Beyond this, hearing all targets narrows no gap, so the rounds run again only if they have missed the floor."""
LINKS_OFFERED_SINGLY = 400
"""Each link is a column of its own up to here. That widens the programs, and saves steps."""
TARGETS_TO_TOP_UP = 1024
"""Rows of the program that adds power for the floor. With more, a cruder mix does it."""
LIGHT_OFFERED_WHOLE = 2000
"""Targets × links. Up to here the ceiling's programs start with all links, which is quicker than adding them."""
TARGETS_FOR_EXACT_CEILING = 512
"""Beyond this the programs would take hours, so the ceiling is bounded from both sides."""

# Sensing and roles

TRANSMITTERS_IN_ONE_SCENE, TARGETS_IN_ONE_SCENE = 40, 12
"""With more, `glrt-local` simulates each target's surroundings alone and takes the rest as noise, at a bounded cost."""
APS_FOR_FURTHER_DETECTORS = 100
"""Up to here a plan also forecasts `glrt-nulling` and `glrt`, unasked. Beyond, they would take minutes."""
PATHS_IN_A_BLOCK = 64
"""Of the closed form. Fewer cost more Python, and more are padded to busier transmitters."""
APS_FOR_SINGLE_MOVES = 48
"""Up to here each change of roles is tried alone. Beyond, changes that are far apart share a trial."""

# Tiles

APS_WITHOUT_TILES = 1024
"""Beyond this, tiles are quicker than the whole network. Goals that cannot use them point to one that can."""
APS_FOR_WHOLE_ROLES = 256
"""Beyond this, roles are chosen tile by tile under any goal, since each trial would cost the square of the size."""
TILE_CORE = 128
"""The APs whose powers a tile decides. Smaller cores spend more on their halos, larger ones on their own square."""
TILE_HALO = 32
"""A UE joins the tiles of this many nearest APs, and its rate takes this many loudest ones exactly."""
CANDIDATE_APS = 128
"""With shadowing by pair, a UE chooses its APs and its pilot among this many nearest ones."""
