"""A swept setting in words, with its unit, for axes and headings."""

_WORDS = {
    "num_aps": "APs",
    "num_ues": "UEs",
    "num_targets": "Targets",
    "num_regions": "Regions",
    "num_antennas": "Antennas per AP",
    "aps_per_km2": "APs per km²",
    "carrier_hz": "Carrier frequency (Hz)",
    "noise_dbm_per_hz": "Noise density (dBm/Hz)",
    "ap_power_w": "Power budget of an AP (W)",
    "pilot_length": "Pilots",
    "coherence_samples": "Samples in a coherence block",
    "downlink_share": "Downlink's share of the time",
    "gain_error_db": "Error in the gains (dB)",
    "false_alarm": "False-alarm rate",
    "samples": "Samples of a block",
    "rcs_dbsm": "Radar cross-section (dBsm)",
    "nlos_slope_db": "NLoS path loss (dB per decade)",
    "name": "Goal",
}
_UNITS = {"m": "m", "km2": "km²", "hz": "Hz", "w": "W", "db": "dB", "s": "s", "deg": "°", "rad": "rad", "bps": "b/s"}
_SPELLED = {"ap": "AP", "aps": "APs", "ue": "UE", "sir": "SIR", "rcs": "RCS", "los": "LoS", "nlos": "NLoS"}


def setting_in_words(setting: str) -> str:
    """Such as `Pilot power (W)` for `scenario.pilot_power_w`."""
    name = setting.rpartition(".")[2]
    if name in _WORDS:
        return _WORDS[name]
    words = name.split("_")
    unit = f" ({_UNITS[words.pop()]})" if words[-1] in _UNITS else ""
    text = " ".join(_SPELLED.get(word, word) for word in words)
    return text[0].upper() + text[1:] + unit
