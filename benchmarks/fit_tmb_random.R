# Usage: Rscript fit_tmb_random.R LIBRARY CSV REPEATS BOTH
# Prints the median seconds from a data frame to standard errors, the log-likelihood, and the slope's error.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(TMB))
dyn.load(dynlib(arguments[1]))
fish <- read.csv(arguments[2])
both <- as.integer(arguments[4])

fit_once <- function() {
  tagger <- factor(fish$tagger)
  zeros <- rep(0, nlevels(tagger))
  data <- list(
    tags = fish$tags, years = fish$years, size = as.vector(scale(fish$length)), tagger = tagger, both = both
  )
  start <- list(
    logit_initial = 2.5, log_rate = -2, slope = 0, log_rate_sd = -0.7, log_initial_sd = -0.7,
    on_rate = zeros, on_initial = zeros
  )
  held <- if (both) list() else list(log_initial_sd = factor(NA), on_initial = factor(zeros * NA))
  random <- c("on_rate", if (both) "on_initial")
  model <- MakeADFun(data, start, held, random = random, DLL = basename(arguments[1]), silent = TRUE)
  best <- nlminb(model$par, model$fn, model$gr)
  errors <- sqrt(diag(sdreport(model)$cov.fixed))
  c(-best$objective, errors[["slope"]] / sd(fish$length))
}

seconds <- numeric(0)
for (i in 0:as.integer(arguments[3])) seconds[i + 1] <- system.time(result <- fit_once())[["elapsed"]]
cat(sprintf("%.10f", c(median(seconds[-1]), result)), "\n")
