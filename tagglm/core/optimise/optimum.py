"""What the data determine at a maximum: which directions are curved, at a boundary, or unidentified."""

import numpy as np

from tagglm.core.data.arrays import Array
from tagglm.core.likelihoods.base import Derivatives, Likelihood
from tagglm.core.optimise.boundary import FAR, distances, gram
from tagglm.core.optimise.newton import INTERIOR, split_flat

# A quantity is unidentified if one standard error of a vague penalty moves it this far on its link scale.
_VAGUE_EFFECT = 0.15


class Optimum:
    """A maximum of a likelihood, and the shape of the likelihood around it.

    A flat direction that moves only predictors which are far out leads to a *boundary*: it has an estimate
    (0, 1 or infinity) and costs a degree of freedom. Any other flat direction is *unidentified*, and has
    neither. `covariance` inverts the information in the remaining directions.
    """

    def __init__(self, likelihood: Likelihood, theta: Array, derivatives: Derivatives | None = None) -> None:
        self.likelihood = likelihood
        self.theta = theta
        derivatives = derivatives or likelihood.derivatives(theta)
        #: What was maximised, and the log-likelihood, which leaves out any penalty.
        self.objective = derivatives.value
        self.llf = self.objective + likelihood.penalty.cost(theta)
        self._scales = scales = likelihood.scales(theta)
        # At a corner the likelihood has no Hessian, so its expectation stands in.
        information = derivatives.observed if likelihood.kink is None else likelihood.expected(theta)
        observed = information * np.outer(scales, scales)
        curved, flat = np.eye(len(theta)), np.zeros((len(theta), 0))
        sizes, rotation = np.linalg.eigh(observed)
        self.is_peak = True
        if sizes.min(initial=np.inf) <= INTERIOR * likelihood.size:
            expected = likelihood.expected(theta) if derivatives.expected is None else derivatives.expected
            curved, flat = split_flat(expected, scales, likelihood.size)
            sizes, rotation = np.linalg.eigh(curved.T @ observed @ curved)
            if sizes.min(initial=np.inf) <= 0:
                self.is_peak = bool(sizes[0] > -1e-7 * likelihood.size)
                sizes, rotation = np.linalg.eigh(curved.T @ (expected * np.outer(scales, scales)) @ curved)
        #: The directions with information, and a matrix whose square is the covariance.
        self.curved = scales[:, None] * curved
        self.cov_root = self.curved @ rotation / np.sqrt(sizes)
        self.covariance = self.cov_root @ self.cov_root.T
        self.boundary_directions, self._unidentified = self._split(flat)
        penalty = likelihood.penalty
        #: The change in theta for one standard error of each vague row of the penalty, and along anything confounded.
        self.vague = np.hstack([self.covariance @ penalty.rows[penalty.is_vague].T, likelihood.confounded])
        #: The coefficients that are estimated; and their number less the share that outside estimates settle.
        self.df = len(theta) - self._unidentified.shape[1] - int(penalty.is_vague.sum())
        settled = float(np.sum((penalty.rows[~penalty.is_vague] @ self.cov_root) ** 2))
        self.effective_df = self.df - settled if settled else self.df
        self.at_boundary = self.boundary_directions.size > 0
        self.is_regular = flat.size == 0 and not self.vague.size
        self.effects = likelihood.random.estimates(theta)
        self.laplace_diagnostics = likelihood.random.diagnostics(theta)
        #: Theta and the centre, each followed by its random effects. Predictions are functions of these.
        self.point = np.concatenate([theta, self.effects.values])
        self.centre = np.concatenate([likelihood.centre, np.zeros(len(self.effects.values))])

    def through_effects(self, gradients: Array) -> tuple[Array, Array]:
        """Convert gradients in `point` to gradients in theta, and give the variance that the effects add."""
        fixed, of_effects = np.split(gradients, [len(self.theta)], axis=1)
        if not of_effects.size:
            return fixed, np.zeros(len(fixed))
        return fixed + of_effects @ self.effects.slopes, np.sum((of_effects @ self.effects.cov_root) ** 2, axis=1)

    def far_rows(self) -> list[Array]:
        """For each slot, the rows whose predictor is far from the centre."""
        likelihood = self.likelihood
        return [
            np.abs(away) > FAR * likelihood.units[name]
            for name in likelihood.blocks
            for away in distances(likelihood, name, self.theta)
        ]

    def _split(self, flat: Array) -> tuple[Array, Array]:
        if not flat.size:
            return flat, flat
        near = [~rows for rows in self.far_rows()]
        blocks = self.likelihood.blocks.items()
        moved = np.sum([flat[b].T @ gram(self.likelihood, name, near) @ flat[b] for name, b in blocks], axis=0)
        sizes, rotation = np.linalg.eigh(moved)
        return flat @ rotation[:, sizes < 1e-8], flat @ rotation[:, sizes >= 1e-8]

    def _moves(self, gradients: Array, directions: Array) -> Array:
        gradients = gradients * self._scales
        lengths = np.linalg.norm(gradients, axis=1)
        return np.linalg.norm(gradients @ directions, axis=1) > 1e-5 * lengths + 1e-8

    def classify(self, gradients: Array, far: Array) -> tuple[Array, Array]:
        """Which quantities are at a boundary and which unidentified, given their gradients in theta."""
        outward = self._moves(gradients, self.boundary_directions)
        is_vague = self._is_vague(gradients)
        boundary = outward & far & ~self._is_vague(gradients, self.likelihood.confounded)
        return boundary, (outward | self._moves(gradients, self._unidentified) | is_vague) & ~boundary

    def _is_vague(self, gradients: Array, directions: Array | None = None) -> Array:
        return np.linalg.norm(gradients @ (self.vague if directions is None else directions), axis=1) > _VAGUE_EFFECT

    def classify_contrasts(self, contrasts: Array) -> tuple[Array, Array]:
        """Mark the linear combinations of coefficients that are at a boundary, and those that are unidentified."""
        coordinates = self.likelihood.coordinates
        gradients = contrasts @ coordinates.to_beta
        lengths, is_vague = np.linalg.norm(gradients, axis=1, keepdims=True), self._is_vague(gradients)
        is_confounded = self._is_vague(gradients, self.likelihood.confounded)
        gradients = gradients / np.where(lengths > 0, lengths, 1.0)
        unidentified = self._moves(gradients, self._unidentified) | (contrasts[:, coordinates.aliased] != 0).any(axis=1)
        boundary = self._moves(gradients, self.boundary_directions) & ~unidentified & ~is_confounded
        return boundary, unidentified | (is_vague & ~boundary)

    def twin(self) -> Array:
        """Move theta slightly in every direction that the data do not determine."""
        mixture = np.sqrt(np.arange(self._unidentified.shape[1]) + np.pi)
        return self.theta + 1e-4 * self._scales * (self._unidentified @ mixture)

    def coefficients(self) -> tuple[Array, Array]:
        """Give patsy's coefficients, with NaN where they are unidentified, and mark those at a boundary."""
        beta = self.likelihood.coordinates.to_beta @ self.theta
        boundary, unidentified = self.classify_contrasts(np.eye(len(beta)))
        return np.where(unidentified, np.nan, beta), boundary
