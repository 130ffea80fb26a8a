"""The time of a plan's chances, dwells and position errors under `lrt`, once it has its powers."""

from functools import partial

from isacnet.bench.suites import scaled
from isacnet.config import changed, load_config
from isacnet.detection.outlook import outlook
from isacnet.pages.tables import Columns, Rows, TextTable, table_of
from isacnet.policies.registry import allocate
from isacnet.scenario.build import simulate
from isacnet.support.progress import progress, timed
from isacnet.support.warning import gathered


def outlook_times(largest: int) -> Rows:
    """One drop for each size and precoder, under the config `watch`."""
    cases = [(aps, precoder) for aps in (16, 256, 1024) if aps <= largest for precoder in ("mr", "local-mmse")]
    rows = []
    with gathered(), progress("Timing", len(cases)) as advance:
        # The first case only warms up.
        for aps, precoder in [cases[1], *cases]:
            config = changed(load_config("watch"), scenario=scaled(aps) | {"precoder": precoder})
            network = simulate(config, 0)
            allocation, allocating_s = timed(partial(allocate, network, config=config))
            powers = allocation.data_power_w, allocation.sensing_power_w
            seconds = timed(partial(outlook, network, powers, config.detection, 0, "cpu"))[1]
            rows.append({"num_aps": aps, "precoder": precoder, "allocating_s": allocating_s, "outlook_s": seconds})
            advance(int(len(rows) > 1))
    return rows[1:]


def outlook_table(rows: Rows) -> TextTable:
    """The rows of `outlook_times`."""
    columns: Columns = {"APs": ("num_aps", ","), "Precoder": "precoder", "Powers (s)": ("allocating_s", ".2g")}
    return table_of("A plan under watch, on one thread", rows, columns | {"Forecasts (s)": ("outlook_s", ".2g")})
