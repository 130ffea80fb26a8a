"""A controller on UEs that walk, with a map of the gains that is 4 dB off and reports that are 1 dB off."""

import numpy as np

import isacnet

GAIN_ERROR_DB, REPORT_ERROR_DB = 4.0, 1.0
STEP_M = 0.3
# The map is looked up again for the UEs' new places after this many steps.
LOOK_UP_EVERY = 10


def main(steps: int = 60) -> dict[str, float]:
    rng = np.random.default_rng(0)
    start = isacnet.simulate("paper", seed=0)
    heading = rng.uniform(0, 2 * np.pi, start.num_ues)
    stride_m = STEP_M * np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])
    map_error = 10 ** (GAIN_ERROR_DB * rng.standard_normal(start.serves.shape) / 10)

    def truth_at(step: int) -> isacnet.Network:
        """The same seed keeps the shadowing. The roles stay those of the start."""
        ue_m = np.asarray(start.ue_position_m) + step * stride_m
        return isacnet.deploy(start.ap_position_m, ue_m, start.target_position_m, seed=0).with_roles_of(start)

    def belief_in(true: isacnet.Network) -> isacnet.Network:
        return true.with_gains(true.ue_gain() * map_error)

    believed = belief_in(truth_at(0))
    controller = isacnet.Controller(believed, goal="max-min", gain_error_db=GAIN_ERROR_DB)
    closed = controller.step()
    worst_bps: dict[str, list[float]] = {"closed loop": [], "open loop": []}
    for step in range(steps):
        true = truth_at(step)
        if step % LOOK_UP_EVERY == 0:
            believed = belief_in(true)
            controller.update(believed)
            unheeding = isacnet.allocate(believed, gain_error_db=GAIN_ERROR_DB)
        measured = isacnet.evaluate(true, closed.data_power_w, closed.sensing_power_w)
        worst_bps["closed loop"].append(measured.rate_bps.min())
        unmeasured = isacnet.evaluate(true, unheeding.data_power_w, unheeding.sensing_power_w)
        worst_bps["open loop"].append(unmeasured.rate_bps.min())
        noise = 10 ** (REPORT_ERROR_DB * rng.standard_normal((2, true.num_ues)) / 10)
        closed = controller.step(sinr=measured.sinr * noise[0], disturbance_w=measured.disturbance_w * noise[1])

    means = {name: float(np.mean(rates)) for name, rates in worst_bps.items()}
    for name, rate_bps in means.items():
        print(f"{name}: the worst UE gets {rate_bps / 1e6:.2f} Mb/s on average")
    return means


if __name__ == "__main__":
    main()
