"""Share out the UEs' pilot power by gradient ascent, through the channel estimates and the bundled GNN."""

import torch

import isacnet


def main(steps: int = 40) -> list[float]:
    network = isacnet.simulate("paper", seed=0)
    goal = isacnet.Goal("balanced")
    model = isacnet.load_model(goal=goal).requires_grad_(False)
    # The UEs keep their total, or more power for all would be the answer.
    total_w = network.num_ues * network.pilot_power_w
    logits = torch.zeros(1, network.num_ues, dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.Adam([logits], lr=0.1)

    utilities = []
    for _ in range(steps):
        coefficients = isacnet.link_coefficients(network, pilot_power_w=total_w * logits.softmax(1))
        # At the best powers, how they would follow the pilots adds nothing to the gradient.
        with torch.no_grad():
            power_w = model(coefficients, goal)
        utility = goal.utility(coefficients, power_w).sum()
        optimiser.zero_grad()
        (-utility).backward()
        optimiser.step()
        utilities.append(utility.item())
    print(f"Utility with equal pilots: {utilities[0]:.3f}. After {steps} steps: {utilities[-1]:.3f}")
    return utilities


if __name__ == "__main__":
    main()
