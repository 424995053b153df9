// The two-stage Weibull model with the priors of Chambers, Sidhu and O'Neill (2014), as a Stan user who cares about
// speed would write it: vectorised, with the logarithms of the times taken once, and no farm term for fish caught at sea.
data {
  int<lower=0> at_sea;
  int<lower=0> farmed;
  vector[at_sea + farmed] log_ocean;  // The farmed fish come last.
  vector[farmed] log_farm;
  int<lower=0, upper=1> one_tag[at_sea + farmed];
}
parameters {
  real<lower=0> ocean_rate;
  real<lower=0> ocean_shape;
  real<lower=0> farm_rate;
  real<lower=0> farm_shape;
}
model {
  vector[at_sea + farmed] ocean = exp(log(ocean_rate) + ocean_shape * log_ocean);
  vector[farmed] farm = exp(log(farm_rate) + farm_shape * log_farm);
  // The odds of one tag against two are 2 (1 - Q) / Q.
  one_tag ~ bernoulli_logit(log(2 * expm1(append_row(head(ocean, at_sea), tail(ocean, farmed) + farm))));
  [ocean_rate, ocean_shape, farm_rate, farm_shape] ~ gamma(1, 1e-4);
}
