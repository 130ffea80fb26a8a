"""The trade-off between the UEs' least rate and the detection of small drones. It writes rate-against-detection.png."""

from matplotlib.figure import Figure

import isacnet


def main(rates_mbps: tuple[float, ...] = (1, 10, 20, 30, 40, 45, 50, 53, 60)) -> dict[float, float]:
    network, detected = isacnet.simulate("watch", seed=0), {}
    for mbps in rates_mbps:
        goal = isacnet.Goal(lambda outcome: outcome.detection.log().mean(-1), min_rate_bps=1e6 * mbps)
        allocation = isacnet.allocate(network, goal=goal, config="watch")
        if allocation.status == "ok":
            outcome = isacnet.outcome(network, allocation.data_power_w, allocation.sensing_power_w, config="watch")
            detected[mbps] = 100 * outcome.detection.mean().item()
        print(f"{mbps} Mb/s:", f"{detected[mbps]:.0f}% detected" if mbps in detected else allocation.status)

    figure = Figure(layout="constrained")
    axes = figure.add_subplot(xlabel="Each UE's least rate (Mb/s)", ylabel="Drones detected (%)")
    axes.plot(list(detected), list(detected.values()), "o-")
    figure.savefig("rate-against-detection.png")
    return detected


if __name__ == "__main__":
    main()
