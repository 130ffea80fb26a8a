"""The twin of `models.features`: the values of the tables' rows, under their names.

A model's own table says which of these it takes, with which scales, and of which the log.
"""

from collections import namedtuple

UeFeatures = namedtuple(
    "UeFeatures",
    """error level trend_of_the_aim weight_among_neighbours disturbance weakness_among_neighbours own_disturbance
    surplus load rent lag weight weight_step binding unfairness exponent
    uncertainty concentration estimate_quality slope trend_of_the_slope lag_of_the_slope trend_of_the_level reports
    signal_offset disturbance_offset unrest""",
)
UeMoveTerms = namedtuple(
    "UeMoveTerms",
    """weight_on_error weight_on_surplus weight_drift urgency_on_error order_on_error weight_on_lag order_on_lag
    weight_momentum slope_on_lag slope_on_uncertainty margin""",
)
TargetFeatures = namedtuple(
    "TargetFeatures",
    """shortfall floor echo_surplus influence balance surplus own_light weight weight_step binding unfairness
    uncertainty""",
)
TargetMoveTerms = namedtuple(
    "TargetMoveTerms",
    """weight_on_error weight_on_surplus weight_drift urgency_on_error order_on_error weight_momentum
    weight_on_uncertainty""",
)
LinkFeatures = namedtuple(
    "LinkFeatures",
    """relative_surplus nodes_surplus share load rent push step order is_data own_cost part echo_benefit echo_cost
    spending freedom snr_benefit uncertainty estimate_quality price_of_watts common_surplus ues_uncertainty""",
)
LinkMoveTerms = namedtuple(
    "LinkMoveTerms", "relative_surplus nodes_surplus order push momentum drift free_surplus common_surplus uncertainty"
)
LocalUeFeatures = namedtuple(
    "LocalUeFeatures",
    """level part_of_the_wanted_rate disturbance lag trend_of_the_level trend_of_the_disturbance surplus
    uncertainty concentration estimate_quality""",
)
LocalUeMoveTerms = namedtuple("LocalUeMoveTerms", "lag surplus drift uncertainty")
LocalLinkFeatures = namedtuple(
    "LocalLinkFeatures",
    """relative_surplus nodes_surplus aps_surplus share load rent step is_data own_cost part weight echos_worth
    uncertainty estimate_quality echo_benefit echo_cost trend_of_the_echo echos_stake targets_score""",
)
LocalLinkMoveTerms = namedtuple(
    "LocalLinkMoveTerms",
    "relative_surplus nodes_surplus momentum aps_surplus weight drift uncertainty trend_of_the_echo",
)
ReportFeatures = namedtuple(
    "ReportFeatures",
    """reports surprise surprise_in_a_row shared_surprise has_a_disturbance move unrest surprise_of_all unrest_of_all
    persistence_of_all""",
)
ReportMoveTerms = namedtuple("ReportMoveTerms", "trust trust_in_the_first trust_in_disturbance")

KNOWN = {
    "ue": (UeFeatures._fields, UeMoveTerms._fields),
    "target": (TargetFeatures._fields, TargetMoveTerms._fields),
    "link": (LinkFeatures._fields, LinkMoveTerms._fields),
    "report": (ReportFeatures._fields, ReportMoveTerms._fields),
    "local_ue": (LocalUeFeatures._fields, LocalUeMoveTerms._fields),
    "local_link": (LocalLinkFeatures._fields, LocalLinkMoveTerms._fields),
    "sensing_link": (LocalLinkFeatures._fields, LocalLinkMoveTerms._fields),
}


def spelled(name: str) -> str:
    """A table's name of a row, as it is written here."""
    return name.lower().replace("'", "").replace(" ", "_")
