"""Posterior sampling for any fit."""
