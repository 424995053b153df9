"""What a model or an estimator takes as known from outside: tag shedding and reporting rates."""
