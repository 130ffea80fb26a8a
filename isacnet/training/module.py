"""A model and its loss as a Lightning module."""

import json
from collections.abc import Callable
from typing import Any

import lightning
import torch
from torch import Tensor, nn

from isacnet.config import Config, Training, changed
from isacnet.goals.goal import Goal, GoalLike
from isacnet.goals.setup import Setup
from isacnet.models.checkpoint import blank_of, build_of
from isacnet.models.experience import Experience, experience_of, remember
from isacnet.models.kinds import ROUNDS, kind_of
from isacnet.models.own import proposal, try_out
from isacnet.support.errors import InputError, located
from isacnet.support.machine import without_autocast
from isacnet.training.data import DropDataModule
from isacnet.training.drops import Batch, stream
from isacnet.training.gradients import with_gradient_taken
from isacnet.training.learners import learner_for
from isacnet.training.objective import learning_rate_factor, rollout_loss
from isacnet.training.problems import GoalMix, Problem
from isacnet.training.validation import means_of, validated_on

_GRADIENT_CLIP = 1.0


class Diverged(InputError):
    """A loss or a gradient was not finite. The model has the last weights that gave finite ones."""

    def __init__(self, message: str, last_good_step: int) -> None:
        super().__init__(message)
        self.last_good_step = last_good_step


def _rebuilt(build: dict[str, Any]) -> nn.Module:
    if "own_model" in build:
        raise InputError(f"this checkpoint has weights of {build['own_model']!r:.60}; give an instance as model=")
    with torch.random.fork_rng(devices=[]):
        return blank_of(build)


class PowerControlModule(lightning.LightningModule):
    """Trains a model on the drops of a `DropDataModule`, through the SINR and SIR formulas and without labels.

    It logs `train/loss`, and `validation/score`, `validation/min_rate_mbps`, `validation/ratio_to_fpc` and
    `validation/floor_violations`, and the same under `test/`. `predict` gives powers.

    At the first loss or gradient that is not finite, it puts the last good weights
    back and raises an `InputError`. The optimiser is AdamW with a cosine decay over the Trainer's steps.

        module = isacnet.PowerControlModule(isacnet.load_model(goal="service"), "service", learning_rate=1e-3)
        lightning.Trainer(max_steps=300).fit(module, isacnet.DropDataModule("urban", batch_size=8))
        isacnet.allocate(network, goal="service", model=module.model)

    Args:
        model: One from `load_model`, or your own module as in docs/own-gnn.md. It is trained in place.
        goal: A `Goal`, its name or its function. Default: that of the drops' config, or its mix of goals.
        learning_rate: The highest one. Default: that of the drops' config.
    """

    def __init__(self, model: nn.Module, goal: GoalLike = None, learning_rate: float | None = None) -> None:
        super().__init__()
        # `load_from_checkpoint` passes what `on_save_checkpoint` has stored.
        model = _rebuilt(model) if isinstance(model, dict) else model
        goal = Goal(**goal) if isinstance(goal, dict) else goal
        if not isinstance(model, nn.Module):
            raise InputError(f"expected a torch module, not {type(model).__name__}; see load_model")
        aim = Setup.of(None, goal).goal
        if learning_rate is not None:
            changed(Training(), learning_rate=learning_rate)
        if not kind_of(model).is_ours:
            with located(type(model).__name__):
                try_out(model, aim)
        self.model = model
        self.goal = None if goal is None else aim
        self.learning_rate = learning_rate
        self._learner = learner_for(model)
        self._mix: GoalMix | None = None
        self._learned: GoalMix | None = None
        """The last mix that the model's experience took in."""
        self._first_step = 0
        self._loss_is_finite = True
        self._last_good: dict[str, Tensor] = {}

    def forward(self, *inputs: Any, **options: Any) -> Any:
        """The model's own."""
        return self.model(*inputs, **options)

    def setup(self, stage: str) -> None:
        """The formulas span too many decades for half precision, and choose their own precision under autocast."""
        if self.trainer.precision not in ("32-true", "16-mixed", "bf16-mixed"):
            raise InputError(f"precision={self.trainer.precision!r} is not supported; use 32-true or a mixed one")

    # Checkpoints

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Plain data only. A goal's function and a user's class are named, and must be given again."""
        given = {"model": build_of(self.model), "goal": self.goal and self.goal.as_given()}
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = given | {"learning_rate": self.learning_rate}

    def get_extra_state(self) -> Tensor:
        """What the model was trained on goes wherever its weights go: into checkpoints, and back from processes."""
        return torch.tensor(list(json.dumps(experience_of(self.model).record()).encode()), dtype=torch.uint8)

    def set_extra_state(self, state: Tensor) -> None:
        remember(self.model, Experience.read(json.loads(bytes(state.tolist()))))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *more: Any, **named: Any) -> None:
        # Earlier releases stored none.
        state_dict.setdefault(f"{prefix}_extra_state", self.get_extra_state())
        super()._load_from_state_dict(state_dict, prefix, *more, **named)

    # The goal

    def _goals(self, batch: Batch) -> GoalMix:
        """The mix for the batch's config."""
        if not isinstance(batch, Batch):
            raise InputError(f"PowerControlModule takes the batches of a DropDataModule, not a {type(batch).__name__}")
        if self._mix is None or self._mix.config is not batch.config:
            self._mix = GoalMix(batch.config, self.goal)
            problem = self._mix.one(batch)
            problem.goal.check(problem.coefficients)
            if batch.config.training.closed_loop_share and kind_of(self.model) is not ROUNDS:
                raise InputError(
                    "training.closed_loop_share is for our rounds that hear reports, as bundled-general does"
                )
        is_only_scored = self._trainer and self.trainer.state.fn != "fit"
        if self._mix is not self._learned and not is_only_scored:
            self._learned = self._mix
            experience = experience_of(self.model).widened(None, self._mix.goals(batch), self._mix.any_utility)
            remember(self.model, experience)
        return self._mix

    def problems(self, batch: Batch) -> list[Problem]:
        """A validation batch with each goal that is trained for."""
        return [problem.to(self.device) for problem in self._goals(batch).each(batch)]

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        """Floors need solvers on the CPU, so a batch moves only once it has its goal."""
        return batch

    # The schedule

    @property
    def steps_done(self) -> int:
        return self._first_step + self.trainer.global_step

    def resume_at(self, step: int) -> None:
        """Go on as if the Trainer had taken `step` steps already."""
        self._first_step = step
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = group["initial_lr"] * self._schedule()(0)

    def _schedule(self) -> Callable[[int], float]:
        if self.trainer.train_dataloader is None:
            self.trainer.fit_loop.setup_data()
        steps = int(min(self.trainer.estimated_stepping_batches, 10**9))
        return lambda step: learning_rate_factor(self._first_step + step, steps)

    def configure_optimizers(self) -> Any:
        schedule = self._schedule()
        # Counting the steps has set up the loader, which knows its config even where it was passed alone.
        data = getattr(self.trainer, "datamodule", None) or getattr(self.trainer.train_dataloader, "data", None)
        settings = (data.config if isinstance(data, DropDataModule) else Config()).training
        weights = [weight for weight in self.model.parameters() if weight.requires_grad]
        rate = self.learning_rate or settings.learning_rate
        optimiser = torch.optim.AdamW(weights, rate, betas=(0.9, 0.98), weight_decay=settings.weight_decay)
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimiser, schedule)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: float | None = None, gradient_clip_algorithm: str | None = None
    ) -> None:
        """As the Trainer says. By default, only models that do not limit their gradients themselves are clipped."""
        if gradient_clip_val is None and not self._learner.limits_gradients:
            gradient_clip_val = _GRADIENT_CLIP
        self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)

    # The steps

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        problem = self._goals(batch).one(batch).to(self.device)
        remember(self.model, experience_of(self.model).widened(batch.drops.ranges))
        elapsed = self.steps_done / max(1, self.trainer.estimated_stepping_batches)
        rng = stream(batch.config, "train", 3, batch.number)
        with without_autocast():
            loss = rollout_loss(self._learner, problem, batch.config.training, min(elapsed, 1), rng)
        self._loss_is_finite &= bool(loss.isfinite().all())
        self.log("train/loss", loss.mean(), prog_bar=True, batch_size=len(batch))
        if not self._learner.limits_gradients:
            return loss.sum()
        with without_autocast():
            return with_gradient_taken(loss.sum(), [weight for weight in self.parameters() if weight.requires_grad])

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        gradients = [weight.grad for weight in self.model.parameters() if weight.grad is not None]
        finite = self._loss_is_finite and all(gradient.isfinite().all() for gradient in gradients)
        if self.trainer.strategy.reduce_boolean_decision(finite, all=True):
            self._last_good = {name: value.clone() for name, value in self.model.state_dict().items()}
            return
        what = "a gradient" if self._loss_is_finite else "the loss"
        self._loss_is_finite = True
        good_step = self.steps_done - bool(self._last_good)
        if self._last_good:
            self.model.load_state_dict(self._last_good)
        advice = "lower the learning rate, or look" if self._last_good else "look"
        raise Diverged(
            f"training stopped in step {self.steps_done + 1}, since {what} is not finite; the model is kept as it was "
            f"{f'after step {good_step}' if good_step else 'before training'}. In the model or the goal, {advice} "
            "for a log, a root or a division at zero",
            good_step,
        )

    def scores(self, problem: Problem) -> dict[str, float]:
        """Means over a problem's networks."""
        closed_loop = bool(self._mix and self._mix.config.training.closed_loop_share)
        with without_autocast():
            return validated_on(self._learner, problem, closed_loop)

    def _log_scores(self, split: str, batch: Batch) -> None:
        means = means_of([self.scores(problem) for problem in self.problems(batch)])
        for name, value in means.items():
            self.log(f"{split}/{name}", value, batch_size=1, prog_bar=name == "score", sync_dist=True)

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        self._log_scores("validation", batch)

    def test_step(self, batch: Batch, batch_idx: int = 0) -> None:
        self._log_scores("test", batch)

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> dict[str, Tensor]:
        """The model's own answer to a batch: `data_power_w` [B, K, M] and `sensing_power_w` [B, L, M]."""
        goal = self._goals(batch).setup.goal
        c = batch.drops.coefficients.apart().to(self.device)
        c = c if batch.rows is None else c.select(batch.rows)
        with without_autocast():
            power_w = proposal(self.model, c, goal, goal.terms(c)).exp() * c.budget_w
        return dict(zip(("data_power_w", "sensing_power_w"), c.unpack(power_w), strict=True))
