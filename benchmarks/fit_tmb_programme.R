# Usage: Rscript fit_tmb_programme.R LIBRARY FOLDER REPEATS
# Prints the median seconds from grouped data to standard errors, the log-likelihood, and the error of log(unmixed).
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(TMB))
dyn.load(dynlib(arguments[1]))
files <- list.files(arguments[2], "\\.txt$")
data <- setNames(lapply(file.path(arguments[2], files), scan, quiet = TRUE), sub("\\.txt$", "", files))

fit_once <- function() {
  # Each fishery's season starts from its returns in each month, and its busiest month is the reference.
  dated <- data$step >= 0
  season <- tapply(data$fish[dated], list(data$mark[dated] == 2, data$month[data$step[dated] + 1]), sum)
  season <- log(season / apply(season, 1, max))
  start <- list(
    log_capture = matrix(log(0.5), 2, max(data$year) + 1), log_season = unname(season), log_unmixed = 0, logit_let_go = 0,
    logit_reporting = c(0, 0), two_tag_effect = 0, logit_initial = rep(2.2, 3), log_rate = rep(-2.1, 3)
  )
  held <- list(log_season = factor(ifelse(season == 0, NA, seq_along(season))))
  model <- MakeADFun(data, start, held, DLL = basename(arguments[1]), silent = TRUE)
  best <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 2000, eval.max = 4000))
  c(-best$objective, sqrt(diag(sdreport(model)$cov.fixed))[["log_unmixed"]])
}

seconds <- numeric(0)
for (i in 0:as.integer(arguments[3])) seconds[i + 1] <- system.time(result <- fit_once())[["elapsed"]]
cat(sprintf("%.10f", c(median(seconds[-1]), result)), "\n")
