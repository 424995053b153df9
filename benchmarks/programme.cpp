// The likelihood of ProgrammeModel for the scenario "all". Each release group has pieces of its own until the step
// `joins`, which may be the study's end, and then follows its class's track. A class is a tagger and a reward.
#include <TMB.hpp>

template <class Type> struct Piece {  // What happens in a piece of time, for a fish that starts it with one tag or two.
  Type stay1, stay2, move, time11, time22, time21;
  Piece(Type leave1, Type leave2, Type shed, Type length, bool two) {
    Type a1 = leave1 + shed;
    stay1 = exp(-a1 * length);
    time11 = (1 - stay1) / a1;
    if (!two) return;
    Type a2 = leave2 + 2 * shed;
    stay2 = exp(-a2 * length);
    time22 = (1 - stay2) / a2;
    move = 2 * shed * (stay1 - stay2) / (a2 - a1);
    time21 = (2 * shed * time22 - move) / a1;
  }
};

template <class Type> Type objective_function<Type>::operator()() {
  DATA_IVECTOR(year); DATA_IVECTOR(month); DATA_VECTOR(step_length);                       // By step.
  DATA_IVECTOR(group_class); DATA_IVECTOR(two_tags); DATA_IVECTOR(joins); DATA_VECTOR(never);
  DATA_IVECTOR(first_piece); DATA_IVECTOR(first_return);                                   // By group, and one more.
  DATA_IVECTOR(piece_step); DATA_IVECTOR(piece_unmixed); DATA_VECTOR(piece_length);
  DATA_IVECTOR(step); DATA_IVECTOR(mark); DATA_IVECTOR(tags); DATA_VECTOR(fish);           // By distinct return.
  DATA_SCALAR(natural); DATA_SCALAR(survives); DATA_SCALAR(stays);
  PARAMETER_MATRIX(log_capture); PARAMETER_MATRIX(log_season); PARAMETER(log_unmixed); PARAMETER(logit_let_go);
  PARAMETER_VECTOR(logit_reporting); PARAMETER(two_tag_effect); PARAMETER_VECTOR(logit_initial); PARAMETER_VECTOR(log_rate);

  // The marks are anglers' kept fish, anglers' released fish, the commercial catch, and all of those.
  int steps = year.size(), classes = 2 * log_rate.size();
  Type unmixed = exp(log_unmixed), let_go = invlogit(logit_let_go);
  vector<Type> shed = exp(log_rate), initial = invlogit(logit_initial);
  array<Type> report(2, 2, steps, 4), leave(2, 2, steps);  // By reward and tags.
  for (int high = 0; high < 2; high++) for (int k = 0; k < 2; k++) {
    Type angler = high ? Type(1) : invlogit(logit_reporting(0) + k * two_tag_effect);
    Type commercial = high ? Type(1) : invlogit(logit_reporting(1) + k * two_tag_effect);
    for (int s = 0; s < steps; s++) {
      Type a = exp(log_capture(0, year(s)) + log_season(0, month(s))), c = exp(log_capture(1, year(s)) + log_season(1, month(s)));
      report(high, k, s, 0) = a * (1 - let_go) * angler;
      report(high, k, s, 1) = a * let_go * angler;
      report(high, k, s, 2) = c * commercial;
      report(high, k, s, 3) = a * angler + c * commercial;
      leave(high, k, s) = c + a * (1 - let_go * (1 - angler) * stays);
    }
  }

  // Along a track p2 = c2 u2 and p1 = (c1 - c2 g) u1. The ways are one tag from c1, one from c2, and two from c2.
  array<Type> u1(classes, steps + 1), u2(classes, steps + 1), g(classes, steps + 1);
  array<Type> along(classes, steps, 4, 3), to_end(classes, steps + 1, 4, 3);
  g.setZero(); to_end.setZero();
  for (int c = 0; c < classes; c++) {
    int high = c % 2;
    std::vector<Piece<Type> > pieces;
    u1(c, 0) = u2(c, 0) = 1;
    for (int s = 0; s < steps; s++) {
      pieces.push_back(Piece<Type>(leave(high, 0, s) + natural, leave(high, 1, s) + natural, shed(c / 2), step_length(s), true));
      u1(c, s + 1) = u1(c, s) * pieces[s].stay1;
      u2(c, s + 1) = u2(c, s) * pieces[s].stay2;
    }
    for (int s = steps - 1; s >= 0; s--) {
      g(c, s) = g(c, s + 1) + u2(c, s) * pieces[s].move / u1(c, s + 1);
      Type one = u1(c, s) * pieces[s].time11;
      Type times[3] = {one, u2(c, s) * pieces[s].time21 - g(c, s) * one, u2(c, s) * pieces[s].time22};
      for (int m = 0; m < 4; m++) for (int way = 0; way < 3; way++) {
        along(c, s, m, way) = times[way] * report(high, way == 2, s, m);
        to_end(c, s, m, way) = to_end(c, s + 1, m, way) + along(c, s, m, way);
      }
    }
  }

  Type nll = 0;
  for (int i = 0; i < never.size(); i++) {
    int c = group_class(i), high = c % 2, first = first_piece(i), count = first_piece(i + 1) - first, join = joins(i);
    bool two = two_tags(i);
    Type q = initial(c / 2), p1 = survives * (two ? 2 * q * (1 - q) : q), p2 = two ? survives * q * q : Type(0);
    matrix<Type> time(2, count);
    for (int j = 0; j < count; j++) {
      int s = piece_step(first + j);
      Type m = piece_unmixed(first + j) ? unmixed : Type(1);
      Piece<Type> piece(m * leave(high, 0, s) + natural, two ? m * leave(high, 1, s) + natural : Type(0), shed(c / 2), piece_length(first + j), two);
      time(0, j) = m * (two ? p1 * piece.time11 + p2 * piece.time21 : p1 * piece.time11);
      p1 = two ? p1 * piece.stay1 + p2 * piece.move : p1 * piece.stay1;
      if (two) { time(1, j) = m * p2 * piece.time22; p2 *= piece.stay2; }
    }
    Type c2 = two ? p2 / u2(c, join) : Type(0), c1 = two ? p1 / u1(c, join) + c2 * g(c, join) : p1 / u1(c, join);
    auto chance = [&](int s, int m, int k) {  // A step of -1 is any.
      Type p = 0;
      for (int j = 0; j < count; j++) if (s < 0 || piece_step(first + j) == s) p += time(k, j) * report(high, k, piece_step(first + j), m);
      if (s >= 0 && s < join) return p;
      auto way = [&](int w) { return s < 0 ? to_end(c, join, m, w) : along(c, s, m, w); };
      return p + (k ? c2 * way(2) : two ? c1 * way(0) + c2 * way(1) : c1 * way(0));
    };
    for (int r = first_return(i); r < first_return(i + 1); r++) nll -= fish(r) * log(chance(step(r), mark(r), tags(r)));
    nll -= never(i) * log(1 - chance(-1, 3, 0) - (two ? chance(-1, 3, 1) : Type(0)));
  }
  return nll;
}
