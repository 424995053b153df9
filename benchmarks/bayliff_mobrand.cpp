// initial ~ tagger; rate ~ tagger + length, as a TMB user who cares about speed would write it:
// taggers are indexed, not multiplied through a design matrix, and each one's logit is inverted once.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IVECTOR(tags);
  DATA_VECTOR(years);
  DATA_VECTOR(size);
  DATA_FACTOR(tagger);
  PARAMETER_VECTOR(logit_initial);
  PARAMETER_VECTOR(log_rate);
  PARAMETER(slope);

  vector<Type> initial = invlogit(logit_initial);
  Type nll = 0;
  for (int i = 0; i < tags.size(); i++) {
    Type q = initial(tagger(i)) * exp(-exp(log_rate(tagger(i)) + slope * size(i)) * years(i));
    nll -= log((tags(i) == 2 ? q : 2 * (1 - q)) / (2 - q));
  }
  return nll;
}
