# Usage: Rscript fit_tmb.R LIBRARY CSV REPEATS
# Prints the median seconds from a data frame to standard errors, the log-likelihood, and the slope's error.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(TMB))
dyn.load(dynlib(arguments[1]))
fish <- read.csv(arguments[2])

fit_once <- function() {
  tagger <- factor(fish$tagger)
  # Standardising the length and starting near the truth spare nlminb many iterations.
  data <- list(tags = fish$tags, years = fish$years, size = as.vector(scale(fish$length)), tagger = tagger)
  start <- list(logit_initial = rep(2.5, nlevels(tagger)), log_rate = rep(-2, nlevels(tagger)), slope = 0)
  model <- MakeADFun(data, start, DLL = basename(arguments[1]), silent = TRUE)
  best <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 2000, eval.max = 4000))
  errors <- sqrt(diag(sdreport(model)$cov.fixed))
  c(-best$objective, errors[["slope"]] / sd(fish$length))
}

seconds <- numeric(0)
for (i in 0:as.integer(arguments[3])) seconds[i + 1] <- system.time(result <- fit_once())[["elapsed"]]
cat(sprintf("%.10f", c(median(seconds[-1]), result)), "\n")
