# Fit the models of test_against_r.py in R, sharing no code with tagglm, and write what they give to the CSV files here.
# Run it from the top of the repository, with lme4 installed:  Rscript tests/against_r/fit.R

packaged <- function(name) read.csv(file.path("data", paste0(name, ".csv")))
write_table <- function(table, name) {
  write.csv(table, file.path("tests", "against_r", paste0(name, ".csv")), row.names = FALSE, quote = FALSE)
}

# ---- Precision ----
# Every tolerance that is written out follows from these two settings.
# An optimiser that stops within d = RELTOL * |llf| of the maximum is within sqrt(2 d) standard errors of it.
# Central differences with a step of STEP standard errors give a Hessian with a relative error of about STEP^2.
RELTOL <- 1e-12
STEP <- 0.01
llf_tolerance <- function(fit) RELTOL * abs(fit$llf)
tolerance_in_se <- function(fit) sqrt(2 * llf_tolerance(fit))

# ---- Fitting ----
# A fit is a list: coef (under tagglm's names), cov, llf (without combinatorial constants) and the function loglik.

observed_cov <- function(loglik, coef) {
  rough_se <- 1 / sqrt(-diag(optimHess(coef, loglik)))
  solve(-optimHess(coef, loglik, control = list(ndeps = STEP * rough_se)))
}

# BFGS can stall short of the maximum, so it is restarted until a whole run gains less than RELTOL.
maximise <- function(loglik, start, scale = rep(0.1, length(start))) {
  if (!length(start)) return(list(par = start, value = loglik(start)))
  control <- list(fnscale = -1, parscale = scale, reltol = RELTOL / 100, maxit = 5000)
  best <- list(par = start, value = -Inf)
  repeat {
    run <- optim(best$par, loglik, method = "BFGS", control = control)
    stopifnot(run$convergence == 0)
    if (run$value - best$value < RELTOL * abs(run$value)) return(run)
    best <- run
  }
}

by_optim <- function(loglik, start) {
  best <- maximise(loglik, start)
  list(coef = best$par, cov = observed_cov(loglik, best$par), llf = best$value, loglik = loglik)
}

# glm reports the expected information and tagglm the observed. They are equal only under the canonical link.
by_glm <- function(formula, data, names, family = binomial()) {
  fit <- glm(formula, family, data, control = glm.control(RELTOL, 200))
  stopifnot(fit$converged)
  counts <- model.response(model.frame(fit))
  design <- model.matrix(fit)
  offset <- if (is.null(fit$offset)) 0 else fit$offset
  loglik <- function(coef) {
    p <- family$linkinv(drop(design %*% coef) + offset)
    sum(counts[, 1] * log(p) + counts[, 2] * log1p(-p))
  }
  coef <- setNames(coef(fit), names)
  cov <- if (family$link == "logit") vcov(fit) else observed_cov(loglik, coef)
  llf <- c(logLik(fit)) - sum(lchoose(rowSums(counts), counts[, 1]))
  list(coef = coef, cov = cov, llf = llf, loglik = loglik)
}

# A Poisson model with an intercept for each set is the multinomial model of each set's counts.
by_poisson_glm <- function(count, set, design, offset = 0 * count) {
  fit <- glm(count ~ 0 + design + factor(set), poisson, offset = offset, control = glm.control(RELTOL, 200))
  stopifnot(fit$converged)
  loglik <- function(coef) multinomial_loglik(count, set, exp(drop(design %*% coef) + offset))
  kept <- seq_len(ncol(design))
  coef <- setNames(coef(fit)[kept], colnames(design))
  list(coef = coef, cov = vcov(fit)[kept, kept], llf = multinomial_loglik(count, set, fitted(fit)), loglik = loglik)
}

# One random intercept, by Laplace's approximation. Its standard deviation comes last, as a logarithm.
by_glmer <- function(formula, data, names) {
  control <- lme4::glmerControl("bobyqa", tolPwrss = RELTOL / 100, optCtrl = list(rhoend = 1e-10))
  fit <- lme4::glmer(formula, data, binomial, control = control)
  deviance <- lme4::glmer(formula, data, binomial, control = control, devFunOnly = TRUE)
  counts <- model.response(model.frame(fit))
  constant <- sum(lchoose(rowSums(counts), counts[, 1]))
  loglik <- function(coef) -deviance(c(exp(tail(coef, 1)), head(coef, -1))) / 2 - constant
  coef <- setNames(c(lme4::fixef(fit), log(lme4::getME(fit, "theta"))), names)
  list(coef = coef, cov = observed_cov(loglik, coef), llf = c(logLik(fit)) - constant, loglik = loglik)
}

multinomial_loglik <- function(count, set, weight) sum(count * log(weight / ave(weight, set, FUN = sum)))

custom_link <- function(name, linkfun, linkinv, mu.eta) {
  link <- list(name = name, linkfun = linkfun, linkinv = linkinv, mu.eta = mu.eta, valideta = function(eta) TRUE)
  binomial(structure(link, class = "link-glm"))
}

# The 95% profile limit of one coefficient, below (side -1) or above (side 1) its estimate. It must be finite.
profile_limit <- function(fit, name, side) {
  k <- match(name, names(fit$coef))
  se <- sqrt(diag(fit$cov))
  above_cutoff <- function(distance) {
    start <- fit$coef + side * distance * fit$cov[, k] / se[k]
    best <- maximise(function(others) fit$loglik(replace(start, -k, others)), start[-k], se[-k])
    best$value - fit$llf + qchisq(0.95, 1) / 2
  }
  fit$coef[[k]] + side * se[[k]] * uniroot(above_cutoff, c(1, 2), extendInt = "downX", tol = 1e-9, maxiter = 30)$root
}

# ---- Recording ----

fits <- list()
values <- NULL
tests <- NULL

record <- function(model, fit, profiled = character()) {
  add <- function(quantity, name, value, tolerance) {
    values <<- rbind(values, data.frame(model, quantity, name, value, tolerance = signif(tolerance, 2)))
  }
  message(model)
  fits[[model]] <<- fit
  se <- setNames(sqrt(diag(fit$cov)), names(fit$coef))
  add("llf", "llf", fit$llf, llf_tolerance(fit))
  add("coefficient", names(se), fit$coef, tolerance_in_se(fit) * se)
  add("se", names(se), se, (STEP^2 + tolerance_in_se(fit)) * se)
  for (name in profiled) {
    add("lower", name, profile_limit(fit, name, -1), tolerance_in_se(fit) * se[[name]])
    add("upper", name, profile_limit(fit, name, 1), tolerance_in_se(fit) * se[[name]])
  }
}

# Where the smaller model puts one parameter on a boundary, the statistic is an equal mixture of two chi-squares.
record_test <- function(small, large, boundary = FALSE) {
  statistic <- 2 * (fits[[large]]$llf - fits[[small]]$llf)
  tolerance <- 2 * (llf_tolerance(fits[[large]]) + llf_tolerance(fits[[small]]))
  df <- length(fits[[large]]$coef) - length(fits[[small]]$coef)
  pvalue <- mean(pchisq(statistic, c(df, df - boundary), lower.tail = FALSE))
  tests <<- rbind(tests, data.frame(small, large, statistic, df, pvalue, tolerance = signif(tolerance, 2)))
}

intercepts <- function(...) paste0(c(...), ":Intercept")
contrasts_of <- function(term, column) sprintf("%s[T.%s]", term, sort(unique(column))[-1])
named <- function(names, start) setNames(rep_len(start, length(names)), names)

# ---- Double tags, on seeding_returns ----
# The odds of two tags against one are Q / (2 (1 - Q)), so logit Q is a logistic regression with an offset of -log 2.

returns <- transform(packaged("seeding_returns"), one = a_only + b_only, half = -log(2))
returns$group <- paste(returns$tagger, returns$season)
initial <- intercepts("initial")
record("double", by_glm(cbind(both, one) ~ offset(half), returns, initial), initial)
by_season <- c(initial, contrasts_of("initial:C(season)", returns$season))
record("double by season", by_glm(cbind(both, one) ~ factor(season) + offset(half), returns, by_season), initial)
record_test("double", "double by season")

with_sd <- intercepts("initial", "initial_sd")
record("double random", by_glmer(cbind(both, one) ~ offset(half) + (1 | group), returns, with_sd), with_sd)
record_test("double", "double random", boundary = TRUE)

# With the tags told apart, only A is exp(-logit Qb) times as likely as both, and only B exp(-logit Qa) times.
outcome <- rep(c("both", "a_only", "b_only"), each = nrow(returns))
count <- unlist(returns[unique(outcome)])
design <- cbind("initial:Intercept" = -(outcome != "both"), "initial:tag[T.B]" = -(outcome == "a_only"))
record("tags apart", by_poisson_glm(count, rep(returns$group, 3), design), initial)

# ---- One stage and two, on farm_simulated ----

farm <- packaged("farm_simulated")

# With Q = exp(-exp(eta)), a fish has both tags with probability Q / (2 - Q).
both_tags <- custom_link(
  "both tags",
  linkfun = function(p) log(-log(2 * p / (1 + p))),
  linkinv = function(eta) 1 / (2 * exp(exp(eta)) - 1),
  mu.eta = function(eta) -2 * exp(eta + exp(eta)) / (2 * exp(exp(eta)) - 1)^2
)
formula <- cbind(tags == 2, tags == 1) ~ offset(log(ocean_years + farm_years))
record("one stage", by_glm(formula, farm, intercepts("rate"), both_tags), intercepts("rate"))

farm_loglik <- function(ocean_rate, ocean_shape, farm_rate, farm_shape) {
  q <- exp(-ocean_rate * farm$ocean_years^ocean_shape - farm_rate * farm$farm_years^farm_shape)
  sum(log(ifelse(farm$tags == 2, q, 2 * (1 - q)) / (2 - q)))
}
rates <- intercepts("ocean_rate", "farm_rate")
record("two stages", by_optim(function(b) farm_loglik(exp(b[1]), 1, exp(b[2]), 1), named(rates, -2)), rates)
weibull <- intercepts("ocean_rate", "ocean_shape", "farm_rate", "farm_shape")
loglik <- function(b) do.call(farm_loglik, as.list(unname(exp(b))))
record("two Weibull stages", by_optim(loglik, named(weibull, c(-2, 0))), weibull)
record_test("two stages", "two Weibull stages")

# ---- Cadigan and Brattey (1999, equation 5), on cod_simulated ----

cod <- packaged("cod_simulated")
cod_loglik <- function(single_reporting, double_reporting, handling, early_rate, late_rate) {
  q <- exp(-early_rate * pmin(cod$weeks, 15) - late_rate * pmax(cod$weeks - 15, 0))
  q <- q * ifelse(cod$gear == "gillnet", handling, 1)
  weight <- with(cod, cbind(
    released_single * single_reporting, 2 * released_double * single_reporting * (1 - q),
    released_double * double_reporting * q, released_high
  ))
  sum(cod[c("single", "one", "both", "high")] * log(weight / rowSums(weight)))
}
shares <- intercepts("single", "double")
plain <- c(shares, intercepts("rate"))
loglik <- function(b) cod_loglik(plogis(b[1]), plogis(b[2]), 1, exp(b[3]), exp(b[3]))
record("cod", by_optim(loglik, named(plain, c(0.5, 0.5, -6))), plain)
loglik <- function(b) cod_loglik(plogis(b[1]), plogis(b[2]), plogis(b[4]), exp(b[3]), exp(b[3]))
record("cod with handling", by_optim(loglik, named(c(plain, intercepts("handling")), c(0.5, 0.5, -6, 3))), plain)
record_test("cod", "cod with handling", boundary = TRUE)
changing <- c(shares, intercepts("early_rate", "late_rate"))
loglik <- function(b) cod_loglik(plogis(b[1]), plogis(b[2]), 1, exp(b[3]), exp(b[4]))
record("cod with a change", by_optim(loglik, named(changing, c(0.5, 0.5, -6, -6))), changing)
record_test("cod", "cod with a change")

# ---- Tag seeding, on seeding_cages, with each tag kept with probability 0.8 ----

cages <- packaged("seeding_cages")
has_tag <- 1 - 0.2^cages$tags_per_fish
scaled_logit <- custom_link(
  "scaled logit",
  linkfun = function(p) qlogis(pmin(p / has_tag, 0.99)),
  linkinv = function(eta) has_tag * plogis(eta),
  mu.eta = function(eta) has_tag * dlogis(eta)
)
reporting <- intercepts("reporting")
by_season <- c(reporting, contrasts_of("reporting:C(season)", cages$season))
formula <- cbind(returned, seeded - returned) ~ factor(season)
record("seeding", by_glm(update(formula, ~1), cages, reporting, scaled_logit), reporting)
record("seeding by season", by_glm(formula, cages, by_season, scaled_logit), reporting)
record_test("seeding", "seeding by season")

design <- model.matrix(formula, cages)
loglik <- function(b) {
  p <- has_tag * plogis(drop(design %*% head(b, -1)))
  size <- 1 / plogis(tail(b, 1)) - 1
  with(cages, sum(lbeta(returned + p * size, seeded - returned + (1 - p) * size) - lbeta(p * size, (1 - p) * size)))
}
start <- named(c(by_season, intercepts("correlation")), 0)
record("beta-binomial", by_optim(loglik, start), intercepts("reporting", "correlation"))
record_test("seeding by season", "beta-binomial", boundary = TRUE)

# ---- Single tags, on a MADE-UP tank trial ----
# A tag is lost with probability 1 - exp(-rate t), which is the complementary log-log link with an offset of log t.

tank <- data.frame(
  surgeon = rep(c("A", "B"), each = 4), days = c(15, 30, 60, 120),
  present = c(38, 36, 33, 27, 34, 31, 22, 17), lost = c(2, 4, 7, 13, 6, 9, 18, 23)
)
write_table(tank, "tank_made_up")
rate <- intercepts("rate")
formula <- cbind(lost, present) ~ surgeon + offset(log(days))
record("tank", by_glm(update(formula, ~ . - surgeon), tank, rate, binomial("cloglog")), rate)
record("tank by surgeon", by_glm(formula, tank, c(rate, "rate:surgeon[T.B]"), binomial("cloglog")), rate)
record_test("tank", "tank by surgeon")

# ---- Rewards, on MADE-UP releases in which the reward of 100 is always reported ----

rewards <- data.frame(
  year = rep(1:3, each = 3), reward = c(0, 50, 100),
  released = c(4000, 300, 300, 5000, 250, 250, 3000, 400, 350), returned = c(240, 41, 60, 180, 20, 29, 205, 55, 71)
)
write_table(rewards, "rewards_made_up")
design <- with(rewards, cbind("reporting:Intercept" = reward < 100, "reporting:C(reward)[T.50]" = reward == 50) + 0)
record("rewards log link", with(rewards, by_poisson_glm(returned, year, design, log(released))), reporting)

reward_loglik <- function(logit) {
  with(rewards, multinomial_loglik(returned, year, released * ifelse(reward == 100, 1, plogis(logit))))
}
record("rewards pooled", by_optim(reward_loglik, named(reporting, 0)), reporting)
record("rewards", by_optim(function(b) reward_loglik(drop(design %*% b)), named(colnames(design), 0)), reporting)
record_test("rewards pooled", "rewards")

# ---- Brownie's model, on the tuna of attrition_returns that were released at age 2 in 2002 to 2006 ----

# Each release is multinomial over its years and "never". p is each row's chance.
recovery_loglik <- function(table, p) {
  never <- with(table, tapply(released, release, max) - tapply(returned, release, sum))
  p_never <- 1 - tapply(p, table$release, sum)
  if (!isTRUE(all(p_never > 0))) return(-Inf)
  sum(table$returned * log(p)) + sum(never * log(p_never))
}

tuna <- transform(packaged("attrition_returns"), release = cohort + release_age)
tuna <- subset(tuna, release_age == 2 & release %in% 2002:2006 & year <= 2007)
stopifnot(nrow(tuna) == sum(2:6))
brownie_loglik <- function(logit_survival, logit_recovery) {
  recovery_loglik(tuna, plogis(logit_survival)^(tuna$year - tuna$release) * plogis(logit_recovery))
}
constant <- intercepts("survival", "recovery")
record("Brownie", by_optim(function(b) brownie_loglik(b[1], b[2]), named(constant, c(0, -3))), constant)
design <- model.matrix(~ factor(year), tuna)
start <- c(named(constant, c(0, -3)), named(contrasts_of("recovery:C(year)", tuna$year), 0))
record("Brownie by year", by_optim(function(b) brownie_loglik(b[1], drop(design %*% b[-1])), start), constant)
record_test("Brownie", "Brownie by year")

# ---- Hoenig's model, on MADE-UP recoveries, since the tuna put M at zero ----
# Reporting is 0.5. Each of two tags is kept with probability 0.95 exp(-0.1 t), taken at the middle of the year.

recoveries <- data.frame(
  release = rep(2001:2004, 4:1), year = c(2001:2004, 2002:2004, 2003:2004, 2004),
  released = 1000, returned = c(95, 76, 35, 20, 119, 58, 41, 104, 69, 92)
)
write_table(recoveries, "recoveries_made_up")
hoenig_loglik <- function(log_natural, log_fishing) {
  fishing <- rep_len(exp(log_fishing), nrow(recoveries))
  total <- fishing + exp(log_natural)
  alive <- exp(total - ave(total, recoveries$release, FUN = cumsum))
  tagged <- 1 - (1 - 0.95 * exp(-0.1 * (recoveries$year - recoveries$release + 0.5)))^2
  recovery_loglik(recoveries, 0.5 * tagged * alive * fishing / total * (1 - exp(-total)))
}
constant <- intercepts("natural", "fishing")
record("Hoenig", by_optim(function(b) hoenig_loglik(b[1], b[2]), named(constant, -1.5)), constant)
design <- model.matrix(~ factor(year), recoveries)
start <- c(named(constant, -1.5), named(contrasts_of("fishing:C(year)", recoveries$year), 0))
record("Hoenig by year", by_optim(function(b) hoenig_loglik(b[1], drop(design %*% b[-1])), start), constant)
record_test("Hoenig", "Hoenig by year")

write_table(values, "values")
write_table(tests, "likelihood_ratios")
packages <- c("base", "lme4", "Matrix")
versions <- sapply(packages, function(name) format(packageVersion(name)))
write_table(data.frame(package = sub("base", "R", packages), version = versions), "versions")
