"""The constants that the kernels share with their twins in torch. Trained weights depend on them."""

TINY = 1e-18
"""The least that is divided by. Its square stays inside single precision."""

# The rounds
LOWEST_LOG_SHARE = -23.0
LOWEST_LOG_WEIGHT = -20.0
FIRST_LOAD, FIRST_BEAM, FIRST_TARGET_LOG_WEIGHT = 0.1, 0.1, -3.0
"""At first each AP spreads this much of its budget, and a beam gets this much of what a data link does."""
LONGEST_STEP = 4.0
"""Of a link's log power in one round."""
LARGEST_LOG_SURPLUS = 6.0
NETTED = 0.8
"""The part of what an echo's worth and harm share that is taken off both."""
LEAST_RELATIVE_SLOPE = 1e-3
"""A UE's slope counts as at least this part of the mean one."""
NEGLIGIBLE_STAKE = 1e-3
"""The part of all weights under which raising all powers alike is neither a benefit nor a cost."""
CERTAINTY_PER_REPORT = 4.0
"""After n reports, a UE's uncertainty has fallen by 1 + n times this."""

TRACE_SHARE = 1e-15
"""Of its AP's budget, for a beam that only has to exist: any echo meets a lone target's floor."""

# The local rounds
FIRST_LOCAL_LOAD, FIRST_LOCAL_BEAM = 0.7, 0.2
LOCAL_ROUNDS, SENSING_ROUNDS = 4, 8
"""The learned rounds for `service`, and those that follow them for `watch`."""
LONGEST_LOCAL_STEP, LONGEST_SENSING_STEP = 5.0, 2.0
LARGEST_WEIGHT_CORRECTION = 4.0

# The goal `service`
SHORTFALL_WEIGHT = 12.0
"""How much more a UE counts far under its wanted rate."""
GIVEN_PART = 0.02
"""The part of that rate that is a given. It lets go of a UE that nothing can reach, which would drain its APs."""

# Reports
MOST_COUNTED_REPORTS = 32.0
"""More count as no more, so that a long run looks like those of training."""
REPORT_MEMORY = 0.7
LARGEST_SURPRISE = 8.0
LEAST_SIR_TRUST = 0.1
"""A listener's reports are averaged, and the newest never counts for less than this."""

# Stopping
NOTHING = -1e9
"""The best utility while no round has met the floor."""
BEAM_LEVERAGE = 12.0
"""Fitted on validation drops. Without it the smooth goals lose up to 0.8% where the floor is near the ceiling."""
PATIENCE, HOPELESS = 16, 0.1
"""A floor looks hopeless if no round has met it after this many, and some log SIR is still this far short."""
STALLED_ROUNDS, STALLED_GAP = 12, 0.9
"""A large search ends once this many rounds have not narrowed its proven gap to this part of what it was."""
