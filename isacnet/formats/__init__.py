"""What isacnet stores and reads back. Each version of a format adds the following to the one before.

Network: 2 `precoder`; 3 wanted rates and priorities; 4 `wrap_side_m`; 5 `gain_error_db`, `believed_gain_ratio`,
    `downlink_share` and `target_path_loss`; 6 `ue_min_rate_bps`, `ue_direct_path`, `beam_nulling`, and the
    centralised precoders and the names of users' own. A file without a version is version 1.
Config, label set, run: 2 the goal, where version 1 means max-min; from 3 on, the settings and the names that
    `config.base` lists with their versions. Label sets and runs also have a goal's `echo_gain` from 3 on.
Checkpoint: 2 named features and goals, where version 1 is migrated on loading and serves max-min only; 3 the local
    model; 4 a goal's dwell; 5 the features for functions, wrong gains and reports, and a model that lists no goal and
    so serves any; 6 the rounds of `watch`; 7 goals with constraints.
Steps: each version has what the next version of the config adds. Version 3 also has sweeps.
Powers: 2 lists of links, for plans in tiles.
Summary: 2 that of a sweep, with one of version 1 for each value.
Coverage map: it has one version.
"""
