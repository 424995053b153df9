// initial ~ 1; rate ~ length + (1 | tagger), and optionally (1 | tagger) on initial too, by TMB's Laplace
// approximation. Taggers are indexed, and each one's logit is inverted once.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IVECTOR(tags);
  DATA_VECTOR(years);
  DATA_VECTOR(size);
  DATA_FACTOR(tagger);
  DATA_INTEGER(both);
  PARAMETER(logit_initial);
  PARAMETER(log_rate);
  PARAMETER(slope);
  PARAMETER(log_rate_sd);
  PARAMETER(log_initial_sd);
  PARAMETER_VECTOR(on_rate);
  PARAMETER_VECTOR(on_initial);

  Type nll = -dnorm(on_rate, Type(0), exp(log_rate_sd), true).sum();
  if (both) nll -= dnorm(on_initial, Type(0), exp(log_initial_sd), true).sum();
  vector<Type> initial = invlogit(vector<Type>(logit_initial + on_initial));
  vector<Type> level = log_rate + on_rate;
  for (int i = 0; i < tags.size(); i++) {
    Type q = initial(tagger(i)) * exp(-exp(level(tagger(i)) + slope * size(i)) * years(i));
    nll -= log((tags(i) == 2 ? q : 2 * (1 - q)) / (2 - q));
  }
  return nll;
}
