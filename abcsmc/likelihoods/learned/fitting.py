"""Fitting several networks to the simulations, as the items of one batch."""

import math
from typing import Any, NamedTuple

import numpy as np

from abcsmc.arrays import Singles
from abcsmc.errors import SpecError
from abcsmc.likelihoods.learned.density import Shape
from abcsmc.likelihoods.learned.likelihood import Fits, Inputs, Learned, inputs_at, log_fences, room_for
from abcsmc.likelihoods.learned.network import link_count, weight_count
from abcsmc.likelihoods.learned.targets import Encoded, Prepared, encode, prepare
from abcsmc.likelihoods.learned.training import BATCH, TrainingSet, train
from abcsmc.numerics.jit import Floats
from abcsmc.priors.prior import Prior
from abcsmc.sampling.base import Run
from abcsmc.sampling.snle.learner import Simulations

FITS = 4  # in the end, trained apart. Their mean is more accurate than one, and their spread shows its error
_FOLDS, _TRIAL_FOLDS = 10, 6  # one part in so many is held out; more where it must also choose between designs
_WIDTH, _USABLE_WIDTH = 32, 16
_MOST_VARYING_LINKS = 250  # beyond this they are slow to train, and too many to learn
_FAR_WEIGHT, _FAR_SHARE = 0.3, 0.1  # far simulations only anchor a density: the most for each, and for all together
_USABLE_FAR_SHARE = 0.5  # they are what the probability of a usable simulation is for
_FEWEST_UNUSABLE, _LEAST_UNUSABLE_SHARE = 5, 0.003  # fewer teach nothing, and change no posterior
_ODDS_SHIFT = 20.0  # log odds that are this much lower are their own log probability
_PASSES, _STEPS = 120, (1500, 30_000)  # over the near simulations, and the bounds on the steps that this makes
_TRIAL_PASSES, _TRIAL_STEPS = 40, (900, 3000)
_PRICE = 0.005  # in held-out log density, that each complication of a design must earn
_BLOCK_ROWS = 5000
_FLATTEST = 1e-4  # of a correlation's eigenvalues, so that parameters that move together get no huge input


class Design(NamedTuple):
    """The choices that held-out simulations make. Each is 0 or 1."""

    bent: int = 1
    """The summaries are on fitted scales."""
    mixed: int = 1
    varying_links: int = 0


class Material(NamedTuple):
    """The simulations, made ready for training."""

    simulations: Simulations
    scaling: Inputs
    inputs: Singles
    near: np.ndarray
    prepared: Prepared
    encodings: tuple[Encoded, ...]
    """By `Design.bent`."""
    order: np.ndarray
    """A shuffle of the usable rows' numbers, from which folds are cut."""

    def shape(self, design: Design) -> Shape:
        entries = self.encodings[0].training.targets.shape[1]
        components = (8 if entries <= 3 else 4 if entries <= 12 else 3) if design.mixed else 1
        return Shape(self.prepared.answers.shape[1], entries, components, design.varying_links, _WIDTH)

    def feasible(self, design: Design) -> Design:
        shape = self.shape(design)
        may_vary = 0 < shape.components * link_count(shape) <= _MOST_VARYING_LINKS
        return Design(min(design.bent, len(self.encodings) - 1), design.mixed, design.varying_links * may_vary)

    def held_out(self, fit: int) -> np.ndarray:
        """Which of the usable rows one of the last fits was not trained on."""
        return self.order % _FOLDS == fit


def input_scaling(prior: Prior, theta: Floats) -> Inputs:
    columns = np.array(prior.sampled, np.int64)
    logged, values = prior.logged[columns] & (theta[:, columns] > 0).all(axis=0), theta[:, columns]
    values[:, logged] = np.log(values[:, logged])
    centre, spreads = values.mean(axis=0), np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
    standard = (values - centre) / spreads
    variances, axes = np.linalg.eigh(standard.T @ standard / len(values) + np.diag(np.ptp(values, axis=0) == 0))
    whitening = (axes / np.sqrt(np.maximum(variances, _FLATTEST))) @ axes.T / spreads
    return Inputs(columns, logged.astype(np.int64), centre, np.ascontiguousarray(whitening))


def row_weights(near: np.ndarray, most_each: float, share: float) -> Floats:
    """They depend on the parameters alone, and so do not bias a density given the parameters."""
    return np.where(near, 1.0, min(most_each, share * near.sum() / max(1, (~near).sum())))


def material_from(
    prior: Prior, simulations: Simulations, near: np.ndarray, observed: Floats, rng: np.random.Generator
) -> Material:
    theta, summaries = simulations.theta, simulations.summaries
    scaling = input_scaling(prior, theta[near])
    inputs = inputs_at(scaling, theta)
    prepared = prepare(inputs, summaries, near, observed, rng)
    if not len(prepared.columns) and prepared.usable.all():
        raise SpecError(
            "model", f"every summary was constant in {len(theta):,} simulations, so none can tell parameters apart"
        )
    weights = row_weights(near[prepared.usable], _FAR_WEIGHT, _FAR_SHARE)
    encodings = tuple(encode(prepared, scales, inputs[prepared.usable], weights) for scales in prepared.scales)
    return Material(simulations, scaling, inputs, near, prepared, encodings, rng.permutation(len(weights)))


class Job(NamedTuple):
    shape: Shape
    training: int
    held: np.ndarray
    steps: int


def train_piece(
    runtime: Any, key: int, first: int, last: int, jobs: tuple[Job, ...], training_sets: tuple[TrainingSet, ...]
) -> tuple[Singles, Floats]:
    longest = max(weight_count(job.shape, training_sets[0].inputs.shape[1]) for job in jobs)
    weights, scores = np.zeros((last - first, longest), np.float32), np.zeros(last - first)
    for row, job in enumerate(jobs[first:last]):
        rng = np.random.default_rng([key, first + row])
        found, scores[row] = train(job.shape, training_sets[job.training], job.held, job.steps, rng)
        weights[row, : len(found)] = found
    return weights, scores


def _steps(material: Material, passes: int, bounds: tuple[int, int]) -> int:
    return int(np.clip(passes * material.near[material.prepared.usable].sum() // BATCH, *bounds))


def _labels(material: Material) -> TrainingSet:
    """Whether each simulation was usable. Its odds against draws from the prior are the probability of that."""
    usable, simulations = material.prepared.usable, material.simulations
    labels = TrainingSet(
        material.inputs, usable[:, None].astype(np.float32), row_weights(material.near, 1, _USABLE_FAR_SHARE)
    )
    return labels.rows(usable | ~simulations.succeeded) if simulations.contrasted else labels


def _trained(
    run: Run, material: Material, designs: list[Design], held: list[np.ndarray], steps: int, probabilities: int
) -> tuple[Learned, Floats]:
    """A density for each design, with its held-out score, and so many fits of the probability of being usable."""
    encodings, labels = [material.encodings[design.bent] for design in designs], _labels(material)
    training_sets = (*(each.training for each in material.encodings), labels)
    order = run.rng().permutation(len(labels.weights))
    jobs = [Job(material.shape(design), design.bent, rows, steps) for design, rows in zip(designs, held, strict=True)]
    if np.sum(labels.targets == 0) >= max(_FEWEST_UNUSABLE, _LEAST_UNUSABLE_SHARE * len(order)):
        shape, folds = Shape(1, 1, 1, 0, _USABLE_WIDTH), order % _TRIAL_FOLDS
        jobs += [
            Job(shape, len(training_sets) - 1, folds == fit, max(steps // 3, _TRIAL_STEPS[0]))
            for fit in range(probabilities)
        ]
    weights, scores = run.map(train_piece, len(jobs), tuple(jobs), training_sets)

    count, shapes = len(designs), np.array([job.shape for job in jobs], np.int64)
    observed, log_jacobians = zip(*((each.observed, each.observed_log_jacobian) for each in encodings), strict=True)
    densities = Fits(shapes[:count], weights[:count], np.array(observed), np.array(log_jacobians))
    others, weights = len(jobs) - count, weights.copy()
    probability_fits = Fits(shapes[count:], weights[count:], np.ones((others, 1), np.float32), np.zeros(others))
    for number in range(others * material.simulations.contrasted):
        probability_fits.network(number, material.inputs.shape[1]).matrices[-1][-1, 1] -= _ODDS_SHIFT
        probability_fits.log_jacobians[number] = _ODDS_SHIFT
    room = room_for([job.shape for job in jobs], material.inputs.shape[1])
    # So that densities on different scales can be compared.
    shifts = [
        np.average(each.log_jacobians[rows], weights=each.training.weights[rows])
        for each, rows in zip(encodings, held, strict=True)
    ]
    return Learned(material.scaling, densities, probability_fits, False, 1.0, room), scores[:count] + shifts


def trial_fit(run: Run, material: Material, design: Design) -> tuple[Learned, Design]:
    """Short fits of a design and of each change to it. Returns the best two together, and the best design."""
    design = material.feasible(design)
    changed = [design._replace(**{name: 1 - value}) for name, value in design._asdict().items()]
    designs = list(dict.fromkeys(map(material.feasible, [design, *changed])))
    held, steps = material.order % _TRIAL_FOLDS == 0, _steps(material, _TRIAL_PASSES, _TRIAL_STEPS)
    learned, scores = _trained(run, material, designs, [held] * len(designs), steps, 1)
    ranking = np.argsort(_PRICE * np.sum(designs, axis=1) - scores, kind="stable").tolist()
    return learned._replace(densities=learned.densities.chosen(ranking[:2]), exploring=True), designs[ranking[0]]


def fit_logs(learned: Learned, theta: Floats) -> Floats:
    """Each fit's log likelihood, as (fit, row)."""
    blocks = np.array_split(
        inputs_at(learned.scaling, np.ascontiguousarray(theta)), math.ceil(len(theta) / _BLOCK_ROWS)
    )
    logs = np.hstack([learned.densities.logs(inputs) + learned.probabilities.logs(inputs) for inputs in blocks])
    return logs + log_fences(learned.fence, np.vstack(blocks)) if len(learned.fence) else logs


def full_fit(run: Run, material: Material, design: Design) -> Learned:
    held, steps = [material.held_out(fit) for fit in range(FITS)], _steps(material, _PASSES, _STEPS)
    return _trained(run, material, [material.feasible(design)] * FITS, held, steps, FITS)[0]
