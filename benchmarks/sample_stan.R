# Usage: Rscript sample_stan.R MODEL FISH_CSV DRAWS_CSV
# Samples with Stan's defaults on one core, writes the draws, and prints the seconds. Compiling is not timed.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(rstan))
# Debian's BH package has no headers of its own, and uses the system's.
boost <- if (nzchar(system.file("include", package = "BH"))) NULL else "/usr/include"
model <- stan_model(arguments[1], boost_lib = boost)
fish <- read.csv(arguments[2])
fish <- fish[order(fish$farm_years > 0), ]
farmed <- fish$farm_years > 0
data <- list(
  at_sea = sum(!farmed), farmed = sum(farmed), log_ocean = log(fish$ocean_years),
  log_farm = log(fish$farm_years[farmed]), one_tag = as.integer(fish$tags == 1)
)
seconds <- system.time(fit <- sampling(model, data, chains = 4, cores = 1, seed = 1, refresh = 0))[["elapsed"]]
draws <- extract(fit, permuted = FALSE)
write.csv(apply(draws, 3, as.vector), arguments[3], row.names = FALSE)
cat(seconds, "\n")
