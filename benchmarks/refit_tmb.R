# Usage: Rscript refit_tmb.R LIBRARY CSV REFITS
# Prints the mean seconds of a refit to resampled fish. Each starts from the full fit, and takes no standard errors.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(TMB))
dyn.load(dynlib(arguments[1]))
fish <- read.csv(arguments[2])
fish$tagger <- factor(fish$tagger)
fish$size <- as.vector(scale(fish$length))

fit <- function(rows, start) {
  model <- MakeADFun(as.list(rows[c("tags", "years", "size", "tagger")]), start, DLL = basename(arguments[1]), silent = TRUE)
  model$env$parList(nlminb(model$par, model$fn, model$gr, control = list(iter.max = 2000, eval.max = 4000))$par)
}

taggers <- nlevels(fish$tagger)
best <- fit(fish, list(logit_initial = rep(2.5, taggers), log_rate = rep(-2, taggers), slope = 0))
set.seed(1)
refits <- as.integer(arguments[3])
cat(system.time(for (i in seq_len(refits)) fit(fish[sample(nrow(fish), replace = TRUE), ], best))[["elapsed"]] / refits, "\n")
